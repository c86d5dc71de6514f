"""Copies the owner's login file into a caller's home for as long as the program runs."""

import contextlib
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from roost.config import write_private
from roost.files.folder import Folder
from roost_adapters import lenient_json
from roost_protocol.text import decode_saved_text

logger = logging.getLogger(__name__)

SECRET_NAME = re.compile("key|token|secret|password", re.IGNORECASE)


class Login(NamedTuple):
    path: Path
    key: str | None = None
    """The only key of the JSON file to copy, if the file also holds other credentials."""

    def read(self) -> bytes | None:
        if self.key is None:
            return _read(self.path)
        found = _parsed(_read(self.path)).get(self.key)
        return lenient_json.dumps({self.key: found}) if found else None

    def renew(self, content: bytes) -> None:
        if self.key:
            merged = _parsed(_read(self.path)) | {self.key: _parsed(content)[self.key]}
            content = lenient_json.dumps(merged)
        write_private(self.path.resolve(), content)

    def secrets(self) -> list[str]:
        fields = _fields(self.read())
        return [v for name, v in fields.items() if isinstance(v, str) and SECRET_NAME.search(name)]


class LoginCopy:
    """A copy of a login in a caller's home, kept in sync with the owner's file.

    Renewing a login invalidates the old token, so a renewed copy is written back to the owner. Pass
    `write_back=False` if the caller could have written the copy.
    """

    def __init__(self, login: Login, home: Folder, name: str, *, write_back: bool) -> None:
        self._login = login
        self._home = home
        self._name = name
        self._write_back = write_back
        self._last_synced: bytes | None = None

    def sync(self) -> None:
        """Propagate a change from either side. A partly written copy is ignored."""
        original, copy = self._login.read(), self._home.read(self._name)
        if original is None:
            self._home.unlink(self._name)
        elif original != self._last_synced or copy is None:
            self._home.write(self._name, original)
        elif self._write_back and _is_renewal(_fields(original), _fields(copy)):
            self._login.renew(copy)
            original = self._login.read()
        self._last_synced = original

    def remove(self) -> None:
        self.sync()
        if not self._write_back and _is_renewal(
            _fields(self._last_synced), _fields(self._home.read(self._name))
        ):
            logger.warning("%s was renewed for a caller; you may need to sign in", self._login.path)
        self._home.unlink(self._name)


def _is_renewal(old: dict[str, object], new: dict[str, object]) -> bool:
    return bool(old) and new.keys() >= old.keys() and any(new[name] != old[name] for name in old)


def _read(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        return path.read_bytes()
    return None


def _parsed(document: bytes | None) -> dict[str, object]:
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(found := lenient_json.loads(decode_saved_text(document or b"")), dict):
            return found
    return {}


def _fields(document: bytes | None) -> dict[str, object]:
    """Return the non-empty values of a JSON document, keyed by their dotted paths."""

    def flatten(name: str, value: object) -> Iterator[tuple[str, object]]:
        if isinstance(value, dict):
            for key, each in value.items():
                yield from flatten(f"{name}.{key}", each)
        elif value:
            yield name, value

    return dict(flatten("", _parsed(document)))
