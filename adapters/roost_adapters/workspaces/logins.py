"""Lends a program the file that holds its owner's login, for as long as it runs."""

import contextlib
import json
import logging
import re
from collections.abc import Iterator
from pathlib import Path

from roost.config import write_private
from roost_adapters.workspaces.folder import Folder

logger = logging.getLogger(__name__)

SECRET_NAME = re.compile("key|token|secret|password", re.IGNORECASE)


class Loan:
    """A program that renews its login spends the old one, so the new one goes back to the owner.

    That is unless `takes_back` is false, because the caller could have written the file.
    """

    def __init__(self, original: Path, home: Folder, name: str, *, takes_back: bool) -> None:
        self._original = original
        self._home = home
        self._name = name
        self._takes_back = takes_back
        self._lent: bytes | None = None

    def settle(self) -> None:
        """Make the two files agree."""
        owners, callers = _read(self._original), self._home.read(self._name)
        if owners and callers and callers != owners == self._lent:
            if self._takes_back and _fields(callers).keys() >= _fields(owners).keys() != set():
                write_private(self._original.resolve(), owners := callers)
            else:
                logger.warning(
                    "The program changed its copy of %s; you may need to sign in again",
                    self._original,
                )
        if owners is None:
            self._home.unlink(self._name)
        elif owners != callers:
            self._home.write(self._name, owners)
        self._lent = owners

    def end(self) -> None:
        self.settle()
        self._home.unlink(self._name)


def secrets_in(login: Path) -> list[str]:
    fields = _fields(_read(login) or b"")
    return [v for name, v in fields.items() if isinstance(v, str) and SECRET_NAME.search(name)]


def _read(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        return path.read_bytes()
    return None


def _fields(document: bytes) -> dict[str, object]:
    """The values of a JSON document that are not empty, by their dotted names."""

    def flatten(name: str, value: object) -> Iterator[tuple[str, object]]:
        if isinstance(value, dict):
            for key, each in value.items():
                yield from flatten(f"{name}.{key}", each)
        elif value:
            yield name, value

    try:
        return dict(flatten("", json.loads(document)))
    except (ValueError, RecursionError):
        return {}
