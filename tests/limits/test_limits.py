"""Every limit: at it, just over it and ten times over it, on a hub whose memory is capped."""

import asyncio
import contextlib
import functools
import re
import time
from collections.abc import Callable
from typing import NamedTuple

import pytest

from roost_hub.core.settings import Settings, variable
from testbed.stores import StoreProcess
from tests.limits import quotas, silences, sizes
from tests.limits.trial import KIB, MIB, Peak, Trial, cap_memory
from tests.support.mailers import Mailer
from tests.support.scene import until

PATIENCE = 30
SLACK = 6 * MIB
MAX_FOR_WHAT_FITS = 64 * MIB


class Limit(NamedTuple):
    attempt: Callable
    setting: str = ""
    value: int = 0
    """For a limit that is no setting."""
    words: str = ""
    """What its refusal says, if not the setting's name."""
    held: int = 0
    """What the hub may spend on refused input, where only reading shows it to be too much."""


# These are tried at their defaults.
SIZES = [
    Limit(sizes.body, "max_body_bytes"),
    Limit(sizes.chunked_body, "max_body_bytes", held=5 * MIB),
    Limit(sizes.console_form, "max_body_bytes"),
    Limit(sizes.header, "max_header_bytes"),
    Limit(sizes.header_in_pieces, "max_header_bytes"),
    Limit(sizes.frame, "max_frame_bytes"),
    Limit(sizes.fragmented_frame, "max_frame_bytes", held=8 * MIB),
    Limit(sizes.login_frame, "max_login_frame_bytes"),
    Limit(sizes.nested_body, "max_nesting", words="deeper than 64"),
    Limit(sizes.nested_json_frame, "max_nesting", words="deeper than 64"),
    Limit(sizes.nested_msgpack_frame, "max_nesting", words="deeper than 64"),
    Limit(sizes.broad_body, value=250_000, words="250000 items", held=15 * MIB),
    Limit(sizes.broad_frame, value=250_000, words="250000 items"),
    Limit(sizes.reply, "max_log_bytes", held=8 * MIB),
    Limit(sizes.ciphertext, "max_ciphertext_bytes"),
    Limit(sizes.mail_header, "max_mail_header_bytes"),
    Limit(sizes.mail_ttl, "max_mail_ttl"),
    Limit(sizes.transfer, "max_transfer_bytes"),
    Limit(sizes.skill_package, "max_skill_bytes"),
    Limit(sizes.attachment, value=10 * MIB, words="10 MiB", held=40 * MIB),
    Limit(sizes.signal, value=32 * KIB, words="32768 bytes"),
    Limit(sizes.listed_files, value=5000, words="5000", held=16 * MIB),
    Limit(sizes.acknowledged_ids, value=1000, words="1000"),
    Limit(sizes.identity_frame, value=65_535, words="65535 bytes"),
    Limit(sizes.a2a_parts, value=1000, words="1000"),
    Limit(sizes.post_content, value=65_536, words="65536"),
    Limit(quotas.open_calls_of_version_1, "max_open_calls_v1"),
    Limit(quotas.calls_by_one_socket, value=100, words="100 requests"),
    Limit(quotas.calls_per_hour, value=3, words="max_calls_per_hour"),
    Limit(quotas.attachments_of_a_reply, value=50, words="50 files"),
    Limit(quotas.posts, "posts_per_minute", words="max 10 posts per 60s"),
]
QUOTAS = [
    Limit(quotas.open_calls, "max_open_calls", 12),
    Limit(quotas.agents, "max_agents_per_user", 3),
    Limit(quotas.tokens, "max_tokens_per_user", 3),
    Limit(quotas.subscriptions, "max_subscriptions_per_user", 2),
    Limit(quotas.pending_mail, "max_pending_mail", 3),
    Limit(quotas.allowlist, "max_allowlist", 2),
    Limit(quotas.open_transfers, "max_open_transfers", 2),
    Limit(quotas.attached_bytes, "max_attached_bytes", 2 * quotas.UNIT),
    Limit(quotas.skills, "max_skills_per_user", 3),
    Limit(quotas.skill_versions, "max_skill_versions", 4),
    Limit(quotas.skill_bytes, "max_skill_bytes_per_user", 2 * quotas.UNIT),
    Limit(quotas.projects, "max_projects_per_agent", 3),
    Limit(quotas.board_bytes, "max_board_bytes", 2 * quotas.UNIT),
    Limit(quotas.comments, "comments_per_minute", 20, words="max 20 comments per 60s"),
]
SIGN_INS = [Limit(quotas.console_links, "signins_per_minute", 3)]
# Existing clients match the reasons for which a socket is closed, so those name no setting.
TIMES = [
    Limit(silences.before_login, "login_timeout", 2, words="Register timeout"),
    Limit(silences.within_headers, "request_timeout", 2),
    Limit(silences.within_a_body, "request_timeout", 2),
    Limit(silences.of_an_agent, "agent_silence", 4, words="Heartbeat timeout"),
    Limit(silences.in_a_call, "call_silence", 3),
    Limit(silences.in_a_call_with_heartbeats, "call_stall", 4),
    Limit(silences.between_sockets, "resume_grace", 2, words="agent_offline"),
    Limit(silences.in_a_transfer, "transfer_stall", 2),
]
TRIED_ELSEWHERE = {
    "max_buffer_bytes": "hub/test_back_pressure.py::test_a_stalled_caller_costs_little",
    "reader_stall": "hub/test_back_pressure.py::test_a_caller_that_never_reads_is_dropped",
    "max_call_depth": "hub/test_agent_to_agent.py::test_two_agents_cannot_call_each_other",
    "max_replicas": "hub/test_replicas.py::test_the_number_of_replicas_is_bounded",
    "max_queued_calls": "hub/test_queue.py::test_the_queue_is_bounded",
    "max_queued_calls_per_caller": "hub/test_queue.py::test_the_queue_is_bounded",
    "mail_per_second": "hub/test_mail.py::test_a_burst_is_served_and_then_limited",
    "mail_burst": "hub/test_mail.py::test_a_burst_is_served_and_then_limited",
}


@pytest.fixture(scope="module")
def hub_for(checked_hub, tmp_path_factory):
    """The hub that is set as a table says. Each has its own keys in one store."""
    with contextlib.ExitStack() as stack:
        store = stack.enter_context(
            StoreProcess(tmp_path_factory.mktemp("store"), config=['save ""'])
        )

        @functools.cache
        def start(*table):
            settings = {"signins_per_minute": 10_000, "store_prefix": table[0].attempt.__name__}
            settings |= {each.setting: each.value for each in table if each.setting and each.value}
            hub = stack.enter_context(checked_hub(redis_url=store.url, **settings))
            # The first certificate loads a large library, which is no input's doing.
            hub.request("POST", "/v1/agents/register", Mailer(None, hub).certificate())
            cap_memory(hub)
            return hub

        yield lambda table: start(*table)


def check(limit, refusal):
    assert (limit.words or variable(limit.setting)) in (refusal or "it was taken"), limit.attempt


async def check_serving(scene, hub):
    agent = await scene.agent(hub)
    stream = await scene.relay(hub, agent)
    await agent.reply("still here")
    assert await stream.text() == "still here"


@pytest.mark.system
@pytest.mark.parametrize(
    ("table", "limit"),
    [
        pytest.param(table, limit, id=limit.attempt.__name__)
        for table in (SIZES, QUOTAS, SIGN_INS)
        for limit in table
    ],
)
async def test_what_fits_is_taken_and_more_is_refused_by_name(scene, hub_for, table, limit):
    hub, value = hub_for(table), limit.value or int(getattr(Settings(), limit.setting))
    # The largest comes first, while the hub has no freed memory in which to hide it.
    for amount in 10 * value, value + 1:
        trial, peak = Trial(scene, hub, value), Peak(hub)
        check(limit, await asyncio.wait_for(limit.attempt(trial, amount), PATIENCE))
        assert peak.growth() < limit.held + SLACK, amount
    trial, peak = Trial(scene, hub, value), Peak(hub)
    assert await asyncio.wait_for(limit.attempt(trial, value), PATIENCE) is None
    assert peak.growth() < MAX_FOR_WHAT_FITS
    await check_serving(scene, hub)


@pytest.mark.system
@pytest.mark.parametrize("limit", TIMES, ids=lambda limit: limit.attempt.__name__)
async def test_a_silence_is_borne_until_its_limit_and_then_ended(scene, hub_for, limit):
    """Just over and ten times over are one case, since the hub does not wait to see which."""
    hub = hub_for([limit])  # On a shared hub, another short limit could come first.

    async def is_borne_just_under():
        trial, started = Trial(scene, hub, limit.value), time.monotonic()
        refusal = await limit.attempt(trial, limit.value - 1)
        # A busy machine may stretch the silence past the limit. Then it is tried again.
        assert refusal is None or time.monotonic() - started > limit.value, refusal
        return refusal is None

    too_long = limit.attempt(Trial(scene, hub, limit.value), 10 * limit.value)
    refusal, _ = await asyncio.gather(too_long, until(is_borne_just_under))
    check(limit, refusal)
    await check_serving(scene, hub)


def test_every_limit_among_the_settings_is_tried(pytestconfig):
    limits = {name for name in Settings.__struct_fields__ if re.search("^max_|_per_", name)}
    in_tables = {limit.setting for limit in SIZES + QUOTAS + SIGN_INS + TIMES}
    assert limits - in_tables - TRIED_ELSEWHERE.keys() == set()
    for setting, test in TRIED_ELSEWHERE.items():
        path, name = test.split("::")
        assert setting in Settings.__struct_fields__
        assert f"def {name}" in (pytestconfig.rootpath / "tests" / path).read_text()
