"""Every surface, tried with every kind of credential. `table.py` says who gets through."""

import asyncio

import pytest
import pytest_asyncio

from roost_hub.web.access import Access
from testbed.stores import StoreProcess
from tests.hub.access import frames, records, requests, stored_files  # noqa: F401 (Set-ups.)
from tests.hub.access.credentials import JWT_SETTINGS, Credentials
from tests.hub.access.surfaces import SURFACES, endpoint_of, surface_of
from tests.hub.access.table import ALLOWED, ANYONE, DEAD, NAMING_REVOKED_CALLER
from tests.hub.access.world import World
from tests.support.issuers import ISSUERS_SETTING
from tests.support.scene import Scene
from tests.support.servers import Receiver


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def world(checked_hub, tmp_path_factory):
    # The agents send no heartbeats, and the whole matrix comes from one address.
    settings = {"agent_silence": 3600, "rate_limits": "off", "outbound_networks": "127.0.0.1"}
    settings |= {"blob_url": tmp_path_factory.mktemp("blobs").as_uri()}
    with (
        StoreProcess(tmp_path_factory.mktemp("store"), config=['save ""']) as store,
        checked_hub(redis_url=store.url, **settings, **JWT_SETTINGS, **ISSUERS_SETTING) as hub,
    ):
        scene = Scene()
        try:
            async with Receiver() as receiver:
                yield (world := await World.create(scene, hub, store, receiver))
                world.client.hang_up()
        finally:
            await scene.close()


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def credentials(world):
    return await Credentials.create(world)


def test_every_surface_has_a_row():
    assert {surface_of(row) for row in ALLOWED} == SURFACES


def test_every_setup_belongs_to_a_row():
    assert {*requests.SETUPS.by_name, *frames.SETUPS.by_name} <= {*ALLOWED, *SURFACES}


def test_the_table_names_every_credential_and_no_other(world, credentials):
    assert credentials.about(world.agent).keys() == ANYONE == set().union(*ALLOWED.values())


@pytest.mark.parametrize("access", Access, ids=lambda access: access.name)
def test_every_access_level_lets_somebody_in_and_keeps_somebody_out(access):
    rows = [row for row in ALLOWED if endpoint_of(row) and endpoint_of(row).access is access]
    assert any(ALLOWED[row] for row in rows)
    assert any(ALLOWED[row] != ANYONE for row in rows)


def test_the_table_gives_a_dead_credential_no_more_than_nobody():
    assert [row for row, who in ALLOWED.items() if who & DEAD and "nobody" not in who] == []


def test_the_table_lets_no_one_call_as_a_revoked_agent():
    rows = [row for row in ALLOWED if ALLOWED[row] & NAMING_REVOKED_CALLER]
    assert [row for row in rows if "X-Caller-Agent-Id" in endpoint_of(row).headers] == []


def _dead_but_recognised(refusals):
    """A 404 where nobody gets a 401, for example, means that a dead credential was accepted."""
    statuses = {401, 403, refusals["nobody"].status} if "nobody" in refusals else {401}
    return [
        name
        for name in DEAD & refusals.keys()
        if refusals[name].status not in statuses
        and refusals[name] != refusals.get("unregistered mail key")
    ]


@pytest.mark.asyncio(loop_scope="module")
@pytest.mark.parametrize("row", ALLOWED)
async def test_only_those_in_the_table_get_through(world, credentials, row):
    allowed, refused = sorted(ALLOWED[row]), sorted(ANYONE - ALLOWED[row])
    if endpoint_of(row):
        set_up = requests.SETUPS.find(row) or requests.usual_request
    else:
        set_up = frames.SETUPS.find(row)

    # The first success uses the trial that all the refusals had, which shows that it was real.
    trial = await set_up(world, row)
    by_name = credentials.about(trial.agent)
    if trial.is_concurrent:
        results = await asyncio.gather(*(trial.attempt(by_name[name]) for name in refused))
    else:
        results = [await trial.attempt(by_name[name]) for name in refused]
    outcomes = dict(zip(refused, results, strict=True))
    assert {name: each for name, each in outcomes.items() if each.got_through is not False} == {}
    assert {name: outcomes[name] for name in _dead_but_recognised(outcomes)} == {}

    for name in allowed:
        if name != allowed[0]:
            trial = await set_up(world, row)
        outcome = await trial.attempt(credentials.about(trial.agent)[name])
        assert outcome.got_through, (name, outcome)
