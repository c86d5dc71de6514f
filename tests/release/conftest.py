import pytest

from testbed.releases import Release

pytest.register_assert_rewrite("tests.release.sample_uses")


@pytest.fixture(scope="session")
def release(pytestconfig):
    """Roost 0.1.0, whose store format is 1."""
    release = Release("0.1.0", pytestconfig.cache.mkdir("releases"))
    release.install()
    return release


@pytest.fixture(scope="session")
def released_hub(checked_hub, release):
    with checked_hub(roost=release.roost) as hub:
        yield hub


@pytest.fixture
def released_shell(new_shell, release):
    return new_shell(program=release.roost)
