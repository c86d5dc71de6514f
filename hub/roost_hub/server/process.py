"""Process-wide set-up for a server."""

import contextlib
import resource
import signal

from roost_hub.core.logs import capture_stray_output, set_up_logging
from roost_hub.core.settings import Settings

_WANTED_OPEN_FILES = (1_048_576, 65_536, 10_240)


def prepare_process(settings: Settings) -> None:
    set_up_logging(settings)
    capture_stray_output()
    _raise_open_file_limit()


def stop_signals() -> list[signal.Signals]:
    under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    return [signal.SIGTERM, signal.SIGINT, *([] if under_nohup else [signal.SIGHUP])]


def _raise_open_file_limit() -> None:
    """Every agent holds a descriptor, and the usual soft limit is 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (hard, *_WANTED_OPEN_FILES):
        if wanted > soft:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                return
