"""Every route that reads or deletes, on a store that refuses writes."""

import pytest
import pytest_asyncio

from testbed.stores import StoreProcess
from tests.hub.access import records, requests, stored_files  # noqa: F401 (Set-ups.)
from tests.hub.access.credentials import JWT_SETTINGS, Credentials
from tests.hub.access.surfaces import endpoint_of, surface_of
from tests.hub.access.table import ALLOWED
from tests.hub.access.world import World
from tests.support.issuers import ISSUERS_SETTING
from tests.support.scene import Scene
from tests.support.servers import Receiver

pytestmark = [pytest.mark.system, pytest.mark.asyncio(loop_scope="module")]

# These store something, although their method is GET.
WRITING = {
    "GET /api/connect/{ticket}",
    "GET /api/transfers",
    "GET /api/agents/{agent_id}/transfers/{transfer_id}",
}
# These record a signature, so that it cannot be replayed, or a use of a rate limit.
RECORDING = {"GET /v1/messages/poll", "GET /v1/allowlist", "GET /api/agents/{agent_id}/files"}


def rows(*methods):
    found = [row for row in ALLOWED if endpoint_of(row) and endpoint_of(row).method in methods]
    return [row for row in found if ALLOWED[row] and surface_of(row) not in WRITING]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with StoreProcess(tmp_path_factory.mktemp("store")) as store:
        yield store


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def world(checked_hub, store):
    settings = {"agent_silence": 3600, "rate_limits": "off", "outbound_networks": "127.0.0.1"}
    with checked_hub(redis_url=store.url, **settings, **JWT_SETTINGS, **ISSUERS_SETTING) as hub:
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


async def check(world, credentials, store, row, restriction):
    name = "account key" if "account key" in ALLOWED[row] else min(ALLOWED[row])
    trial = await (requests.SETUPS.find(row) or requests.usual_request)(world, row)
    store.execute("CONFIG", "SET", restriction, 1)
    try:
        outcome = await trial.attempt(credentials.about(trial.agent)[name])
    finally:
        store.execute("CONFIG", "SET", restriction, 0)
    assert outcome.got_through, (name, outcome)


@pytest.mark.parametrize("row", rows("GET", "DELETE"))
async def test_a_full_store_serves_reads_and_deletions(world, credentials, store, row):
    await check(world, credentials, store, row, "maxmemory")


@pytest.mark.parametrize("row", [row for row in rows("GET") if surface_of(row) not in RECORDING])
async def test_a_store_that_takes_no_write_serves_reads(world, credentials, store, row):
    await check(world, credentials, store, row, "min-replicas-to-write")
