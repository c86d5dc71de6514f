"""The value of `roost call --data`."""

import json
from pathlib import Path
from typing import NoReturn

from roost.json_values import checked_data
from roost_cli.files import read_text
from roost_cli.terminal import CommandError
from roost_protocol.documents import DEFAULT_MAX_NESTING
from roost_protocol.nesting import json_exceeds


def parse_data(argument: str, encoding: str | None) -> object:
    """Parse JSON that is given as it is, as `@path`, or as `@-` for stdin."""
    source, text = "--data", argument
    if argument.startswith("@"):
        path = None if argument == "@-" else Path(argument[1:]).expanduser()
        source, text = str(path or "The input"), read_text(path, encoding)
    if not text.strip():
        raise CommandError(f"{source} is empty; it must hold one JSON value")
    # Not by catching RecursionError: a library may have raised that limit beyond the stack's size.
    if json_exceeds(text.encode(errors="replace"), DEFAULT_MAX_NESTING):
        raise CommandError(f"{source} is nested too deeply")
    try:
        return checked_data(json.loads(text, parse_constant=_refuse, object_pairs_hook=_object))
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        advice = "; for a file, write @PATH" if source == "--data" else ""
        raise CommandError(f"{source} is not JSON: {error.msg} ({where}){advice}") from None
    except ValueError as error:
        raise CommandError(f"{source}: {error}") from None


def _refuse(constant: str) -> NoReturn:
    raise ValueError(f"{constant} is not a JSON value")


def _object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    found: dict[str, object] = {}
    for name, value in pairs:
        if found.setdefault(name, value) != value:
            raise ValueError(f"an object gives {name[:100]!r} two values; keep one")
    return found
