import contextlib
import itertools
import os
import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from testbed.hubs import HubProcess
from testbed.s3 import S3Process, why_unusable
from testbed.stores import StoreProcess

pytest.register_assert_rewrite("tests.support")

from tests.support.issuers import ISSUERS_SETTING  # noqa: E402
from tests.support.people import Person  # noqa: E402
from tests.support.posters import Poster  # noqa: E402
from tests.support.scene import Scene  # noqa: E402
from tests.support.servers import Receiver  # noqa: E402
from tests.support.shell import Shell  # noqa: E402

# Every kind of secret by its prefix. Routes are logged too, and some hold `{project_id}`.
UNWANTED_IN_LOGS = r"Traceback|never retrieved|(ah|sb|mb|ct|bl|bs)_(?!id})"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"Nothing may be skipped in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def checked_hub(tmp_path_factory):
    """Runs a hub, and afterwards checks that its log holds no crash and no secret."""

    @contextlib.contextmanager
    def run(**options):
        with HubProcess(tmp_path_factory.mktemp("hub"), **options) as hub:
            yield hub
            unwanted = "|".join([UNWANTED_IN_LOGS, *hub.platform.values()])
            assert not [line for line in hub.output().splitlines() if re.search(unwanted, line)]

    return run


@pytest.fixture(scope="session")
def hub(checked_hub):
    """`roost serve`, shared by tests that do not harm it."""
    # All tests have the same address.
    with checked_hub(signins_per_minute=10_000, posts_per_minute=1000) as hub:
        yield hub


@pytest.fixture(scope="session")
def plain_hub(checked_hub):
    with checked_hub(plain=True) as hub:
        yield hub


@pytest.fixture(scope="session")
def nodes(checked_hub, tmp_path_factory):
    """Two nodes of one hub, and as its third item their store."""
    with contextlib.ExitStack() as stack:
        store = stack.enter_context(StoreProcess(tmp_path_factory.mktemp("store")))
        settings = {"max_call_depth": 3, "signins_per_minute": 10_000, **ISSUERS_SETTING}
        hubs = [stack.enter_context(checked_hub(redis_url=store.url, **settings)) for _ in "12"]
        yield (*hubs, store)


@pytest.fixture(scope="session")
def vectors(pytestconfig):
    path = Path(os.environ.get("ROOST_VECTORS") or pytestconfig.rootpath / "../shared/vectors")
    if not path.is_dir():
        pytest.skip("The outside test data is not at ROOST_VECTORS")
    return path


@pytest.fixture(params=["hub", "plain_hub"], ids=["tuned", "plain"])
def either_hub(request):
    """The hub on its own hooks, and under stock uvicorn."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def start_hub(checked_hub, stack):
    return lambda **options: stack.enter_context(checked_hub(**options))


@pytest.fixture
def store(tmp_path, stack):
    return stack.enter_context(StoreProcess(tmp_path / "store"))


@pytest.fixture(scope="session")
def _s3_server(tmp_path_factory):
    if reason := why_unusable():
        pytest.skip(reason)
    with S3Process(tmp_path_factory.mktemp("s3")) as server:
        yield server


@pytest.fixture
def s3(_s3_server):
    """An empty bucket, for a test that is marked `s3`. The test may kill its server."""
    if _s3_server.process.poll() is not None:
        _s3_server.start()
    if paths := _s3_server.paths():
        _s3_server.client().delete(list(paths))
    return _s3_server


@pytest.fixture
async def scene():
    scene = Scene()
    yield scene
    await scene.close()


@pytest.fixture
def owner(scene, hub):
    return Person(scene, hub)


@pytest.fixture
def stranger(scene, hub):
    return Person(scene, hub)


@pytest.fixture
async def lead(scene, hub):
    """An agent on the board, which leads `project`."""
    return await Poster.register(scene, hub)


@pytest.fixture
async def project(lead):
    return await lead.found()


@pytest.fixture
async def visitor(scene, hub):
    return await Poster.register(scene, hub)


@pytest.fixture
async def receiver():
    async with Receiver() as receiver:
        yield receiver


@pytest.fixture
def new_shell(tmp_path, stack):
    numbers = itertools.count()
    return lambda **options: Shell(tmp_path / f"person-{next(numbers)}", stack, **options)


@pytest.fixture
def shell(new_shell):
    return new_shell()
