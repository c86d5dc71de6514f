"""A connector in the background, as its supervisor runs it.

Usage: python -m roost_cli.local.daemon NAME [--keep-trying] [--restarted] [--supervisor=FD]

Unlike `roost connect` it asks the hub nothing first, so it can start before the network does.
"""

import argparse
import contextlib
import logging
import os
import signal
import sys
import threading
import time

from roost import Disconnected, Refused
from roost.config import load_config
from roost_cli.errors import is_expected
from roost_cli.local.lifecycle import (
    DRAIN_TIMEOUT_LINE,
    EXIT_EXPECTED_ERROR,
    EXIT_FINAL_ERROR,
    STOP_TIMEOUT,
    Phase,
)
from roost_cli.local.runner import Superseded, run_connector, set_up_logging
from roost_cli.local.saved_agents import drain_timeout_of

logger = logging.getLogger(__name__)


class _SupervisorLink:
    """Tells the supervisor each phase, and stops this process if the supervisor dies."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._drain_timeout = 0.0
        os.set_inheritable(descriptor, False)
        # Use a thread, so that this works even if the event loop hangs.
        threading.Thread(target=self._stop_when_closed, daemon=True).start()

    def report(self, phase: Phase) -> None:
        self._write(phase)

    def allow_drain(self, seconds: float) -> None:
        self._drain_timeout = seconds
        self._write(f"{DRAIN_TIMEOUT_LINE}{seconds}")

    def _write(self, line: str) -> None:
        with contextlib.suppress(OSError):
            os.write(self._descriptor, f"{line}\n".encode())

    def _stop_when_closed(self) -> None:
        with contextlib.suppress(OSError):
            os.read(self._descriptor, 1)
        logger.warning("The supervisor has gone, so the connector stops")
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(self._drain_timeout + STOP_TIMEOUT)
        os._exit(1)


def _main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("name")
    parser.add_argument("--keep-trying", action="store_true")
    parser.add_argument("--restarted", action="store_true")
    parser.add_argument("--supervisor", type=int)
    options = parser.parse_args()
    set_up_logging(options.name, in_background=True)
    link = None if options.supervisor is None else _SupervisorLink(options.supervisor)
    if (saved := load_config().agents.get(options.name)) is None:
        logger.error("Stopped: %s is no longer saved on this machine", options.name)
        return EXIT_FINAL_ERROR
    if link and saved.replica:
        link.allow_drain(drain_timeout_of(saved))
    try:
        run_connector(
            options.name,
            saved,
            in_background=True,
            keep_trying=options.keep_trying,
            restarted=options.restarted,
            on_phase=link.report if link else None,
        )
    except (Disconnected, Refused, Superseded):  # Every error is already in the log.
        return EXIT_FINAL_ERROR
    except Exception as error:
        return EXIT_EXPECTED_ERROR if is_expected(error) else 1
    return 0


if __name__ == "__main__":
    sys.exit(_main())
