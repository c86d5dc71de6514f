"""The key files that `--as` names."""

import re
from pathlib import Path

from filelock import FileLock

from roost.config import home
from roost_cli.terminal import CommandError


def file_name(chosen: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,59}", chosen):
        raise CommandError("--as takes up to 60 letters, digits, dots and hyphens")
    return f"{chosen.lower()}.json"


def key_file_lock(key_file: Path) -> FileLock:
    """Return the lock to hold while creating keys, so that two commands cannot both do so."""
    for folder in (home(), key_file.parent):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return FileLock(key_file.with_suffix(".lock"))
