"""What a connector and its supervisor tell each other and the commands.

The supervisor uses this module, so keep its imports light.
"""

import contextlib
import fcntl
import json
import os
from collections.abc import Callable, Iterator
from enum import StrEnum
from pathlib import Path

EXIT_EXPECTED_ERROR = 3
"""A background connector's exit status when its last log record explains why it had to stop."""

EXIT_FINAL_ERROR = 4
"""The same, when it must not be restarted: it was revoked, deleted or replaced."""

STOP_TIMEOUT = 10
"""The seconds that a connector gets to shut down before it is killed, after any time to drain."""

DRAIN_TIMEOUT_LINE = "drain timeout "
"""Begins the line in which a replica tells its supervisor for how many seconds it may drain."""

# A record is overwritten in one write, because replacing the file would lose the lock.
RECORD_SIZE = 128


class Phase(StrEnum):
    STARTING = "starting"
    # A connector's later phases:
    FAILING_CHECKS = "failing checks"
    DISCONNECTED = "disconnected"
    ONLINE = "online"
    DRAINING = "draining"
    # A supervisor's later phases:
    WATCHING = "watching"
    RESTARTING = "restarting"


@contextlib.contextmanager
def published_record(
    directory: Path, name: str, kind: str, *, in_background: bool, drain_timeout: float = 0
) -> Iterator[Callable[[Phase], None]]:
    """Hold a locked record of this process. Yields a function that updates its phase."""
    path = directory / f"{name}.{os.urandom(6).hex()}.{kind}"
    draft = path.with_suffix(".draft")
    with draft.open("wb") as file:

        def report(phase: Phase) -> None:
            record = {"pid": os.getpid(), "in_background": in_background, "phase": phase}
            record |= {"drain_timeout": drain_timeout} if drain_timeout else {}
            encoded = json.dumps(record, separators=(",", ":")).encode()
            os.pwrite(file.fileno(), encoded.ljust(RECORD_SIZE), 0)

        fcntl.flock(file, fcntl.LOCK_EX)
        report(Phase.STARTING)
        # Publish the file only once it is locked, or a reader could delete it as stale.
        draft.replace(path)
        try:
            yield report
        finally:
            path.unlink(missing_ok=True)
