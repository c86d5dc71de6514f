"""The identities on this machine."""

import os
from pathlib import Path

from roost import Identity
from roost.config import home
from roost_cli.key_files import file_name
from roost_cli.passphrases import unlock
from roost_cli.terminal import Failure


def key_file(which: str) -> Path:
    if os.sep in which or which.endswith(".json"):
        return Path(which).expanduser()
    return home() / "identities" / file_name(which)


def load(which: str) -> Identity:
    if not key_file(which).exists():
        raise Failure(f"There is no identity at {key_file(which)}; run `roost identity new NID`")
    return unlock(Identity.load, key_file(which))[0]
