"""Printing. Data goes to stdout, and everything else to stderr."""

import json
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

# Matches complete escape sequences, and any control character except tab and line feed. A sequence
# that is split between two writes loses its escape character, which makes it inert.
_CONTROLS = re.compile(
    r"\x1b\[[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)|[\x00-\x08\x0b-\x1f\x7f-\x9f]"
)

Columns = Mapping[str, Callable[[Any], object]]


class CommandError(Exception):
    """Ends the command with this one line, which names the cause and the next step."""


def strip_controls(text: str) -> str:
    return _CONTROLS.sub("", text)


def write(text: str) -> None:
    """Write untrusted text: unchanged to a pipe, and without control sequences to a terminal."""
    sys.stdout.flush()
    shown = strip_controls(text) if sys.stdout.isatty() else text
    sys.stdout.buffer.write(shown.encode(errors="replace"))
    sys.stdout.buffer.flush()


def print_line(line: str) -> None:
    write(line + "\n")


def print_json(value: object) -> None:
    # Not orjson: `--json` output is promised, including its ASCII escapes and large integers.
    print_line(json.dumps(value))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(*headings, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(one_line(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 1000).print(table)


def print_listing(items: list[Any], as_json: bool, columns: Columns, if_empty: str) -> None:
    if as_json:
        print_json(items)
    elif items:
        print_table(list(columns), ([cell(item) for cell in columns.values()] for item in items))
    else:
        print_note(if_empty)


def print_fields(fields: Mapping[str, object]) -> None:
    width = max(map(len, fields))
    for name, value in fields.items():
        if value not in (None, ""):
            print_line(f"{name:<{width}}  {one_line(value)}")


def one_line(value: object) -> str:
    return "" if value is None else " ".join(strip_controls(str(value)).split())


def print_note(line: str) -> None:
    sys.stderr.write(strip_controls(line) + "\n")
    sys.stderr.flush()


def print_dim(text: str) -> None:
    """Print an agent's thinking or tool activity to stderr, dimmed on a terminal."""
    shown = strip_controls(text)
    dim = sys.stderr.isatty() and not os.environ.get("NO_COLOR")
    sys.stderr.write(f"\x1b[2m{shown}\x1b[0m" if dim else shown)
    sys.stderr.flush()
