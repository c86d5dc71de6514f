import contextlib

import pytest

from testbed.stores import StoreProcess
from tests.support.blobs import Nodes


@pytest.fixture(scope="session")
def shared_store(tmp_path_factory):
    with StoreProcess(tmp_path_factory.mktemp("store"), config=["appendonly yes"]) as store:
        yield store


@pytest.fixture
async def local(shared_store):
    async with contextlib.AsyncExitStack() as stack:
        yield Nodes(shared_store, stack)


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "blobs here"


@pytest.fixture
def bucket(s3, monkeypatch):
    """`s3`, with its variables set for nodes in this process and for hubs that it starts."""
    for name, value in s3.variables.items():
        monkeypatch.setenv(name, value)
    return s3


@pytest.fixture(params=["folder", "store", pytest.param("s3", marks=pytest.mark.s3)])
def blob_url(request, folder):
    if request.param == "s3":
        return request.getfixturevalue("bucket").url
    return folder.as_uri() if request.param == "folder" else ""
