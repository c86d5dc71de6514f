"""Two hub nodes on one store, with short retention."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from testbed.hubs import HubProcess
from testbed.stores import StoreProcess

MAX_BODY_BYTES = 64 * 1024
# For a queued call or an answer. The hub keeps an agent on its schedule until such a wait would
# have run out, even if it ended sooner.
MAX_WAIT_SECONDS = 15

_SHORTENED = (
    "log_retention",
    "result_retention",
    "session_retention",
    "resume_grace",
    "call_stall",
)
_SETTINGS = {
    "max_body_bytes": MAX_BODY_BYTES,
    # The rate limiter stays on, since it keeps state too. Its limits are raised, because all
    # requests come from one address.
    "signins_per_minute": 100_000,
    "max_open_transfers": 1000,
}


class Deployment(NamedTuple):
    store: StoreProcess
    nodes: list[HubProcess]


@contextlib.contextmanager
def deployed(directory: Path, retention: int) -> Iterator[Deployment]:
    settings: dict[str, Any] = {**_SETTINGS, **dict.fromkeys(_SHORTENED, retention)}
    settings["agent_silence"] = 2 * retention
    with contextlib.ExitStack() as stack:
        store = stack.enter_context(StoreProcess(directory / "store"))
        nodes = [
            HubProcess(directory / f"node-{index}", redis_url=store.url, **settings)
            for index in range(2)
        ]
        yield Deployment(store, [stack.enter_context(node) for node in nodes])
