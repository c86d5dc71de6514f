"""`python -m tests.release.pin` adds what is new in the API to `pins/`. It removes nothing."""

import sys
import tempfile
from pathlib import Path

from testbed.hubs import HubProcess
from tests.release.surface import (
    a2a,
    cli,
    codes,
    entry_points,
    frames,
    headers,
    metrics,
    python,
    routes,
    settings,
)

PINS = Path(__file__).with_name("pins")
_WITHOUT_A_HUB = {
    "cli": cli,
    "codes": codes,
    "entry_points": entry_points,
    "frames": frames,
    "python": python,
    "routes": routes,
    "settings": settings,
}
_FROM_A_HUB = {"a2a": a2a, "headers": headers, "metrics": metrics}
PARTS = (*_WITHOUT_A_HUB, *_FROM_A_HUB)


def present(part, hub):
    return set(
        _FROM_A_HUB[part].lines(hub) if part in _FROM_A_HUB else _WITHOUT_A_HUB[part].lines()
    )


def check(path, found):
    """Raises AssertionError unless the file holds just the lines in `found`."""
    if broken := _pinned(path) - found:
        raise AssertionError(
            "This breaks the promise that programs keep working in every later release "
            f"(docs/reference/compatibility.md). Gone or changed, of {path.name}:\n{_text(broken)}"
        )
    if new := found - _pinned(path):
        raise AssertionError(
            "To promise these for good, run `python -m tests.release.pin`; otherwise make them "
            f"private. New, for {path.name}:\n{_text(new)}"
        )


def extend(path, found):
    path.write_text(_text(_pinned(path) | found), "utf-8")


def _pinned(path):
    return set(path.read_text("utf-8").splitlines()) if path.exists() else set()


def _text(lines):
    return "".join(f"{line}\n" for line in sorted(lines))


def main():
    failures = []
    PINS.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as directory, HubProcess(Path(directory)) as hub:
        for part in PARTS:
            path, found = PINS / f"{part}.txt", present(part, hub)
            extend(path, found)
            try:
                check(path, found)
            except AssertionError as failure:
                failures.append(str(failure))
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
