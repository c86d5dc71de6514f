import asyncio
import contextlib
import itertools
import random
import re
import signal
import sys
import time
from collections import Counter

import pytest

from bench.chaos.balancer import Balancer
from bench.chaos.comparison import Damage, compare
from bench.chaos.ledger import CallRecord, QuestionRecord
from bench.chaos.mail import MailLedger
from bench.chaos.options import Options
from bench.chaos.plan import Kind, plan_faults
from bench.chaos.report import Report, render
from bench.chaos.streams import Stream, make_stream
from testbed.processes import Service, free_port, is_running, wait_for

SHORT_RUN = ("--calls", "50", "--faults", "13", "--callers", "16", "--time-limit", "60")


@pytest.mark.parametrize(
    ("received", "damage"),
    [
        ("abcd", Damage()),
        ("abd", Damage(lost=1)),
        ("ab", Damage(lost=2)),
        ("", Damage(lost=4)),
        ("ababcd", Damage(repeated=2)),
        ("acbd", Damage(reordered=1)),
        ("abXd", Damage(lost=1, corrupted=1)),
        ("abbd", Damage(lost=1, repeated=1)),
    ],
)
def test_comparison_names_the_damage(received, damage):
    assert compare("abcd", received) == damage


@pytest.mark.parametrize(("completed", "lost"), [(True, 2), (False, 1)])
def test_only_a_completed_call_is_owed_chunks_that_were_never_produced(completed, lost):
    call = CallRecord(0, agent=0, caller=0, runs=1, produced=2, completed=completed)
    call.settle(Stream(["a", "b", "c"], [0, 0, 0]), ["a"])
    assert call.damage == Damage(lost=lost)


def test_the_seed_fixes_the_streams():
    assert make_stream(1, 7) == make_stream(1, 7) != make_stream(2, 7)


def test_chunks_are_all_different_and_varied():
    chunks = [chunk for number in range(200) for chunk in make_stream(1, number).chunks]
    assert len(set(chunks)) == len(chunks)
    assert {chunk.isascii() for chunk in chunks} == {True, False}
    assert max(map(len, chunks)) > 1000 * min(map(len, chunks))


def test_the_seed_fixes_a_plan_that_opens_with_every_kind():
    def first_round(seed):
        return list(itertools.islice(plan_faults(seed, tuple(Kind)), len(Kind)))

    assert first_round(1) == first_round(1) != first_round(2)
    assert {fault.kind for fault in first_round(1)} == set(Kind)


def report_of(call=None, **changes):
    record = CallRecord(0, agent=0, caller=0, **{"runs": 1, "completed": True, **(call or {})})
    fields = {
        "options": Options(calls=1, faults=len(Kind)),
        "calls": [record],
        "injected": Counter(Kind),
        "landed": Counter(Kind),
    }
    return Report(seconds=1, calls_hit=1, **fields | changes)


def asked(**changes):
    clean = {"acknowledged": ["a"], "delivered": ["a"], "shown": 1, "announced": ["a"]}
    return {"questions": {"Which?": QuestionRecord(**clean | changes)}}


def queued(*callers_and_start_orders):
    return [
        CallRecord(number, 0, caller, queued=True, runs=1, start_order=order, completed=True)
        for number, (caller, order) in enumerate(callers_and_start_orders)
    ]


def test_a_clean_run_passes():
    assert report_of(asked()).problems == []


def test_one_callers_queued_calls_may_overtake_anothers():
    assert report_of(calls=queued((0, 1), (0, 3), (1, 2))).problems == []


@pytest.mark.parametrize(
    ("report", "problem"),
    [
        (report_of(mail=MailLedger({1, 2}, Counter([1]))), "messages lost: 1"),
        (report_of(mail=MailLedger({1}, Counter([1, 1]))), "messages stored twice: 1"),
        (report_of({"damage": Damage(lost=2)}), "chunks lost: 2"),
        (report_of({"damage": Damage(repeated=1)}), "chunks repeated: 1"),
        (report_of({"damage": Damage(reordered=1)}), "chunks reordered: 1"),
        (report_of({"damage": Damage(corrupted=1)}), "chunks corrupted: 1"),
        (report_of({"completed": False}), "calls without an end: 1"),
        (report_of({"completed": False, "error_code": "data_lost"}), "calls that failed: 1"),
        (report_of({"runs": 2}), "requests run twice: 1"),
        (report_of({"over_max_calls": True}), "calls over max_calls: 1"),
        (report_of(calls=queued((0, 2), (1, 3), (0, 1))), "queued calls out of order: 1"),
        (report_of(asked(acknowledged=["a", "b"])), "questions won twice: 1"),
        (report_of(asked(delivered=[])), "answers lost or changed: 1"),
        (report_of(asked(delivered=[None])), "answers lost or changed: 1"),
        (report_of(asked(delivered=["b"])), "answers lost or changed: 1"),
        (report_of(asked(delivered=["a", "a"])), "answers lost or changed: 1"),
        (report_of(asked(acknowledged=[], announced=[])), "answers lost or changed: 1"),
        (report_of(asked(shown=2)), "questions misreported: 1"),
        (report_of(asked(announced=["b"])), "questions misreported: 1"),
        (report_of(hub_tracebacks=1), "tracebacks in hub logs: 1"),
        (report_of(sdk_tracebacks=1), "tracebacks in the SDK's log: 1"),
        (report_of(breakdowns=["an agent gave up"]), "an agent gave up"),
        (report_of(calls=[]), "only 0 of 1 calls were made"),
        (report_of(options=Options(calls=1, faults=14)), "only 13 of 14 faults hit a call"),
        (
            report_of(landed=Counter(2 * [kind for kind in Kind if kind != Kind.NODE_TERM])),
            "no call was hit by node-term",
        ),
    ],
)
def test_any_one_problem_fails_a_run(report, problem):
    assert report.problems == [problem]
    assert render(report).endswith(f"FAILED: {problem}")


@contextlib.asynccontextmanager
async def echo_behind_balancer():
    """Yields a balancer, most of whose nodes are down, and a connection through it."""

    async def echo(reader, writer):
        with contextlib.closing(writer):
            while data := await reader.read(100):
                writer.write(data)

    async with await asyncio.start_server(echo, "127.0.0.1", 0) as node:
        ports = [node.sockets[0].getsockname()[1], *(free_port() for _ in range(5))]
        async with Balancer(ports, random.Random(0)) as balancer:
            port = int(balancer.url.rpartition(":")[2])
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            with contextlib.closing(writer):
                writer.write(b"hello")
                assert await reader.readexactly(5) == b"hello"
                yield balancer, reader, writer


async def test_a_cut_closes_the_connection():
    async with echo_behind_balancer() as (balancer, reader, _):
        balancer.cut()
        assert await reader.read() == b""


async def test_a_tear_delivers_part_of_a_write():
    async with echo_behind_balancer() as (balancer, reader, writer):
        writer.write(b"0123456789")
        assert await balancer.tear(0.5, towards_node=False, patience=30)
        assert await reader.read() == b"01234"


async def test_a_stall_delays_bytes_and_loses_none():
    async with echo_behind_balancer() as (balancer, reader, writer):
        began = time.monotonic()
        balancer.stall(0.2)
        writer.write(b"late")
        assert await reader.readexactly(4) == b"late"
        assert time.monotonic() - began >= 0.2


@pytest.fixture
def start_harness(tmp_path, pytestconfig):
    with contextlib.ExitStack() as stack:

        def start(*flags):
            command = [sys.executable, "-m", "bench.chaos", "--logs", tmp_path, *flags]
            env = {"PYTHONPATH": str(pytestconfig.rootpath)}
            return stack.enter_context(Service(command, tmp_path / "output", env))

        yield start


def figure(harness, name):
    """The last number in that row of the report."""
    return int(re.search(rf"^ *{name} [ \d]* (\d+)$", harness.output(), re.MULTILINE)[1])


@pytest.mark.system
@pytest.mark.parametrize("flags", [(), ("--cluster",)], ids=["one server", "cluster"])
def test_a_short_run_passes_through_every_kind_of_fault(start_harness, flags):
    harness = start_harness(*SHORT_RUN, *flags)
    assert harness.process.wait() == 0, harness.output()
    assert figure(harness, "calls") >= 50
    assert figure(harness, "chunks received") > 0
    assert figure(harness, "calls that waited for room") > 0
    assert figure(harness, "calls queued while offline") > 0
    assert figure(harness, "questions") > 0
    assert figure(harness, "messages accepted") == figure(harness, "messages delivered") > 0
    assert all(figure(harness, kind) > 0 for kind in Kind)


@pytest.mark.system
def test_a_short_run_fails_without_resuming(start_harness):
    harness = start_harness(*SHORT_RUN, "--kinds", "caller-cut", "--faults", "5", "--no-resume")
    assert harness.process.wait() == 1, harness.output()
    assert figure(harness, "unreachable") > 0
    assert figure(harness, "chunks lost") > 0


@pytest.mark.system
def test_ctrl_c_leaves_no_process_behind(start_harness, tmp_path):
    harness = start_harness("--kinds", "node-kill")

    def has_restarted_a_node():
        return any("is back" in log.read_text() for log in tmp_path.glob("*/harness.log"))

    wait_for(has_restarted_a_node, "a node to be restarted", timeout=90)
    family = harness.family()
    assert len(family) >= 3
    assert harness.stop(signal.SIGINT) == 128 + signal.SIGINT
    assert not any(map(is_running, family))
