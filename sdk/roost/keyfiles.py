"""Reading and writing files that hold private keys."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

import msgspec

from roost.config import refuse_newer, write_private
from roost.errors import ConfigError
from roost_protocol.documents import JSON
from roost_protocol.keyfile import WrongPassphrase

T = TypeVar("T")
PathLike = str | os.PathLike[str]

VERSION = 1
_MAX_FILE_BYTES = 1024 * 1024


class PassphraseError(ConfigError):
    pass


class _Versioned(msgspec.Struct):
    version: int


def write(path: PathLike, fields: dict[str, object], *, overwrite: bool) -> None:
    path = Path(path).expanduser()
    if not overwrite and os.path.lexists(path):
        raise ConfigError(f"{path} exists, and may hold the only copy of a key")
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    document = JSON.encode({"version": VERSION, **fields})
    write_private(path, msgspec.json.format(document) + b"\n")


@contextlib.contextmanager
def reading(path: PathLike) -> Iterator[bytes]:
    """Yield a key file's bytes. Errors in reading or decoding them become ConfigError."""
    try:
        with Path(path).expanduser().open("rb") as file:
            refuse_newer(path, data := file.read(_MAX_FILE_BYTES), VERSION)
            yield data
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}") from None
    except WrongPassphrase:
        message = f"The passphrase for {path} is wrong or missing, or the file has been altered"
        raise PassphraseError(message) from None
    except ValueError as error:
        raise ConfigError(f"{path} is damaged, or is not this kind of key file: {error}") from None


def decode(data: bytes, shape: type[T]) -> T:
    if (version := JSON.decode(data, _Versioned).version) != VERSION:
        raise ValueError(f"its version is {version}, and only {VERSION} is known")
    return JSON.decode(data, shape)
