"""Passphrases for key files: from ROOST_PASSPHRASE or a prompt, never from the command line."""

import getpass
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from roost.keyfiles import PassphraseError
from roost_cli.terminal import CommandError

T = TypeVar("T")

_VARIABLE = "ROOST_PASSPHRASE"


def _from_environment() -> str:
    return os.environ.get(_VARIABLE, "").rstrip("\r\n")


def new_passphrase(*, wanted: bool) -> str:
    if (given := _from_environment()) or not wanted:
        return given
    if not sys.stdin.isatty():
        raise CommandError(f"There is no terminal to ask for a passphrase; set {_VARIABLE}")
    if not (typed := getpass.getpass("New passphrase: ")) or typed != getpass.getpass("Again: "):
        raise CommandError("The passphrases are empty or differ; nothing was changed")
    return typed


def unlock(load: Callable[[Path, str], T], path: Path) -> tuple[T, str]:
    """Load a key file, asking for a passphrase if needed. Returns the keys and the passphrase."""
    try:
        return load(path, ""), ""
    except PassphraseError:
        if not (given := _from_environment()) and not sys.stdin.isatty():
            raise CommandError(
                f"{path} needs its passphrase, or is damaged; set {_VARIABLE}"
            ) from None
    passphrase = given or getpass.getpass(f"Passphrase for {path}: ")
    return load(path, passphrase), passphrase
