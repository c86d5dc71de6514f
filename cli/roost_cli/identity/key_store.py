"""The identities on this machine."""

import os
from pathlib import Path

from roost import Identity
from roost.config import home
from roost_cli.key_files import file_name
from roost_cli.passphrases import unlock
from roost_cli.terminal import CommandError


def key_file(key_name: str) -> Path:
    if os.sep in key_name or key_name.endswith(".json"):
        return Path(key_name).expanduser()
    return home() / "identities" / file_name(key_name)


def load(key_name: str) -> Identity:
    if not key_file(key_name).exists():
        raise CommandError(
            f"There is no identity at {key_file(key_name)}; run `roost identity new NID`"
        )
    return unlock(Identity.load, key_file(key_name))[0]
