import socket

import pytest

from tests.programs.model import MockModel
from tests.programs.owners import BIN


@pytest.fixture
async def model():
    if [name for _, name in socket.if_nameindex()] != ["lo"] or not BIN.is_dir():
        pytest.skip("Real agent programs run only cut off from the network: make test-programs")
    async with MockModel() as model:
        yield model


@pytest.fixture
def machine(kind, shell, hub, model):
    return kind(shell, hub, model)
