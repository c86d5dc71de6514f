"""Child processes with a readiness check and guaranteed clean-up."""

import contextlib
import os
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from signal import SIGKILL, SIGTERM
from typing import Self, TypeVar

import psutil

T = TypeVar("T")

_reserved_ports: list[socket.socket] = []


def free_port() -> int:
    """A loopback port that nothing else will be given, even while its server restarts."""
    # Bound but not listening: a server with SO_REUSEADDR may still take it, but the kernel
    # no longer hands it out to anyone who asks for "any port".
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    port: int = holder.getsockname()[1]
    if psutil.LINUX:
        _reserved_ports.append(holder)
    else:
        holder.close()
    return port


def wait_for(condition: Callable[[], T | None], what: str, timeout: float = 30) -> T:
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.02)
    return result


def accepts_connections(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def is_running(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def clean_environment() -> dict[str, str]:
    """This process's environment, without the variables that point at the developer's own hub."""
    ours = ("PORT", "REDIS_URL", "PLATFORM_SECRET")
    return {k: v for k, v in os.environ.items() if k not in ours and not k.startswith("ROOST_")}


class Service:
    """A program that can be started, killed and started again. Its output goes to `log`."""

    def __init__(
        self,
        command: Sequence[str | Path],
        log: Path,
        env: Mapping[str, str] | None = None,
        directory: Path | None = None,
    ) -> None:
        self.command = list(command)
        self.log = log
        self._directory = directory
        self.env = {**clean_environment(), **(env or {})}
        self._process: subprocess.Popen[bytes] | None = None
        self._orphans: set[psutil.Process] = set()

    def is_ready(self) -> bool:
        return True

    @property
    def process(self) -> subprocess.Popen[bytes]:
        assert self._process, "not started"
        return self._process

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def family(self) -> list[psutil.Process]:
        """The running process and all its descendants."""
        if self._process is None or self._process.poll() is not None:
            return []
        root = psutil.Process(self._process.pid)
        return [root, *root.children(recursive=True)]

    def launch(self) -> None:
        """Start without waiting for readiness."""
        self.log.parent.mkdir(parents=True, exist_ok=True)
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(
                self.command,
                env=self.env,
                cwd=self._directory,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def wait_until_ready(self) -> None:
        def ready() -> bool:
            if self.process.poll() is not None:
                raise RuntimeError(f"{self.command[0]} exited:\n{self.output()}")
            return self.is_ready()

        wait_for(ready, f"{self.command[0]} to start", timeout=60)

    def start(self) -> Self:
        self.launch()
        self.wait_until_ready()
        return self

    def signal(self, number: int) -> None:
        self._orphans.update(self.family()[1:])
        self.process.send_signal(number)

    def stop(self, number: int = SIGTERM, timeout: float = 30) -> int:
        """Signal the process alone, as an operator would, and return its exit status."""
        self.signal(number)
        return self.process.wait(timeout)

    def kill(self) -> None:
        self.stop(SIGKILL)

    def close(self) -> None:
        """Kill the process and its descendants, whatever state they are in."""
        for process in [*self.family(), *self._orphans]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        if self._process:
            self._process.wait()

    def __enter__(self) -> Self:
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_: object) -> None:
        self.close()
