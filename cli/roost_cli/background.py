"""Connectors that run on after the command that started them.

A running connector holds a lock for as long as it lives. So a pid is believed only while the
lock is held, and a stale one never gets a signal.
"""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator

from filelock import FileLock, Timeout

from roost.config import home, write_private
from roost_cli.terminal import Failure

_START_TIMEOUT = 30
_STOP_TIMEOUT = 10
_POLL = 0.05


class BackgroundAgent:
    def __init__(self, name: str) -> None:
        self._name = name
        self.log = home() / "logs" / f"{name}.log"
        self._pid_file = home() / "pids" / f"{name}.pid"
        self._lock = FileLock(self._pid_file.with_suffix(".lock"), timeout=0)
        for directory in (self.log.parent, self._pid_file.parent):
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)

    @contextlib.contextmanager
    def running_here(self) -> Iterator[None]:
        """For the background process itself."""
        try:
            self._lock.acquire(timeout=1)  # Somebody may be looking at it just now.
        except Timeout:
            raise Failure(f"{self._name} is running already; see `roost stop`") from None
        try:
            write_private(self._pid_file, str(os.getpid()).encode())
            yield
        finally:
            self._pid_file.unlink(missing_ok=True)
            self._lock.release()

    def pid(self) -> int | None:
        with contextlib.suppress(Timeout), self._lock:
            self._pid_file.unlink(missing_ok=True)
            return None
        with contextlib.suppress(FileNotFoundError, ValueError):
            return int(self._pid_file.read_text())
        return None

    def start(self) -> None:
        """Returns once it is online."""
        if self.pid():
            raise Failure(f"{self._name} is running already; see `roost stop`")
        command = [sys.executable, "-P", "-m", "roost_cli", "connect", f"--name={self._name}"]
        with self.log.open("ab") as log, self.log.open(errors="replace") as output:
            output.seek(0, os.SEEK_END)
            process = subprocess.Popen(
                [*command, "--in-background"],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={**os.environ, "ROOST_HOME": str(home())},
                start_new_session=True,
            )
            said, deadline = "", time.monotonic() + _START_TIMEOUT
            while "Connected to" not in (said := said + output.read()):
                if process.poll() is not None or time.monotonic() > deadline:
                    process.terminate()
                    why = (said + output.read()).strip().rpartition("roost: ")[2]
                    raise Failure(f"{self._name} did not connect: {why or f'see {self.log}'}")
                time.sleep(_POLL)

    def stop(self) -> bool:
        """False if it was not running."""
        if (pid := self.pid()) is None:
            return False
        os.kill(pid, signal.SIGTERM)
        deadline = time.monotonic() + _STOP_TIMEOUT
        while self.pid() == pid:
            if time.monotonic() > deadline:
                os.kill(pid, signal.SIGKILL)
            time.sleep(_POLL)
        return True
