"""Process-wide set-up for a server."""

import contextlib
import logging
import resource

from roost_hub.settings import Settings

_WANTED_OPEN_FILES = (1_048_576, 65_536, 10_240)


def prepare_process(settings: Settings) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    # Only ours: at lower levels the libraries log URLs and frames, which hold secrets.
    logging.getLogger("roost_hub").setLevel(settings.log_level.upper())
    _raise_open_file_limit()


def _raise_open_file_limit() -> None:
    """Every agent holds a descriptor, and the usual soft limit is 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (hard, *_WANTED_OPEN_FILES):
        if wanted > soft:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                return
