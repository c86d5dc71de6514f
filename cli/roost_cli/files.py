"""The files that commands read and write."""

import os
import sys
from pathlib import Path

from roost_cli.terminal import CommandError
from roost_protocol.text import decode_saved_text

_MAX_INPUT_BYTES = 64 * 1024 * 1024  # This is well above any hub's limit on the size of a message.


def read_bytes(path: Path | None) -> bytes:
    """Read a file, or stdin if `path` is None."""
    try:
        with path.open("rb") if path else sys.stdin.buffer as file:
            data = file.read(_MAX_INPUT_BYTES + 1)
    except OSError as error:
        raise CommandError(f"Cannot read {path}: {error.strerror}") from None
    if len(data) > _MAX_INPUT_BYTES:
        raise CommandError(f"{path or 'The input'} is larger than {_MAX_INPUT_BYTES >> 20} MiB")
    return data


def read_text(source: Path | None, encoding: str | None = None) -> str:
    """Read text as an editor shows it: without a byte-order mark, and with LF line endings."""
    data, path = read_bytes(source), source or "The input"
    try:
        text = data.decode(encoding) if encoding else decode_saved_text(data)
    except LookupError:
        raise CommandError(f"{encoding!r} is not an encoding; try one such as cp1252") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise CommandError(
            f"{path} is not {error.encoding} text (line {line}); "
            "save it as UTF-8, or pass --input-encoding, such as cp1252"
        ) from None
    if "\0" in text:
        raise CommandError(
            f"{path} is not text; if it is UTF-16, pass --input-encoding utf-16-le or -be"
        )
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def check_writable(path: Path) -> None:
    """Check an output path early, so that a bad one fails before the call is made."""
    target = path if path.exists() else path.parent
    if path.is_dir() or not os.access(target, os.W_OK):
        raise CommandError(f"Cannot write {path}; check that its folder exists and is yours")


def check_folder(path: Path) -> None:
    target = path if os.path.lexists(path) else path.parent
    if not (target.is_dir() and os.access(target, os.W_OK)):
        raise CommandError(f"Cannot save files in {path}; check that it is a folder, and yours")
