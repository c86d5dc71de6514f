"""A wall clock that a test can step, for chosen processes only. It needs libfaketime."""

from pathlib import Path

from testbed.processes import Service


class SteppedClock:
    """The monotonic clock is left alone, as when a machine wakes from sleep."""

    def __init__(self, directory: Path) -> None:
        self._file = directory / "clock-offset"
        self._offset = 0
        self.step(0)

    def apply_to(self, service: Service) -> None:
        """Call this before the service starts."""
        library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
        if library is None:
            raise FileNotFoundError("libfaketime is not installed; run `make system-packages`")
        service.env |= {
            "LD_PRELOAD": str(library),
            "FAKETIME_TIMESTAMP_FILE": str(self._file),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            # Otherwise a thread that waits for the GIL spins, and stalls a node for seconds.
            "FAKETIME_FORCE_MONOTONIC_FIX": "0",
        }

    def step(self, seconds: int) -> None:
        self._offset += seconds
        draft = self._file.with_suffix(".new")
        draft.write_text(f"{self._offset:+d}\n")
        draft.replace(self._file)
