"""Shared by the chaos and soak commands: flag limits, log folders and exit status."""

import argparse
import shutil
import sys
import tempfile
from collections.abc import Callable, Coroutine, Sequence
from pathlib import Path
from typing import Any, Protocol, TypeVar

from roost.signals import Stopped, run_until_signalled


class Verdict(Protocol):
    @property
    def problems(self) -> Sequence[str]: ...


V = TypeVar("V", bound=Verdict)


def run_in_new_folder(
    name: str,
    run: Callable[[Path], Coroutine[Any, Any, V]],
    render: Callable[[V], str],
    keep_in: Path | None = None,
) -> int:
    """Returns the exit status. Without `keep_in`, the folder is kept only on failure."""
    if keep_in:
        keep_in.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=f"roost-{name}-", dir=keep_in)).absolute()
    print(f"Logging to {folder}", file=sys.stderr)
    try:
        report = run_until_signalled(run(folder))
    except Stopped as stopped:
        return 128 + stopped.signal_number
    print(render(report))
    if report.problems:
        return 1
    if not keep_in:
        shutil.rmtree(folder)
    return 0


def up_to(most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and 1 <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"expected a number from 1 to {most}, got {text!r}")
        return int(text)

    return parse
