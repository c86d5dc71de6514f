"""The process that `roost start` leaves running. It runs a connector, and restarts it on a crash.

Usage: python -m roost_cli.local.supervisor NAME RECORDS_FOLDER LOG_FILE COMMAND [ARGUMENT ...]

The two processes share a socket. The connector writes each phase that it enters there, as a line,
and stops if the socket closes, so it never outlives its supervisor. Its exit status and the phases
that it reached decide whether it is restarted. A replica also writes for how long it may drain.

There is one supervisor for each agent, so it imports neither the SDK nor any other large module.
"""

import contextlib
import fcntl
import os
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from roost_cli.local.lifecycle import (
    DRAIN_TIMEOUT_LINE,
    EXIT_EXPECTED_ERROR,
    EXIT_FINAL_ERROR,
    STOP_TIMEOUT,
    Phase,
    published_record,
)
from roost_cli.local.log_rotation import TIME_FORMAT, open_rotating

# One crash costs callers about a second, and an agent that always crashes costs a start a minute.
_FIRST_DELAY, _MAX_DELAY = 1, 60
_HEALTHY_AFTER = 60
_STOP_SIGNALS = frozenset({signal.SIGTERM, signal.SIGINT, signal.SIGHUP})
# A connector that is told to stop exits with 0, or dies of the signal if it has no handler yet.
_STOPPED_STATUSES = frozenset({0, *(-number for number in _STOP_SIGNALS)})


def restart_delay(previous: int, *, served_for: float) -> int:
    """Return the seconds to wait after a crash. `previous` is 0 after the first one."""
    if served_for >= _HEALTHY_AFTER:
        return _FIRST_DELAY
    return min(max(previous * 2, _FIRST_DELAY), _MAX_DELAY)


class _Signals:
    """Turns signals into a descriptor to wait on, so that an idle supervisor never wakes."""

    def __init__(self) -> None:
        self.stop_requests = 0
        self._reader, writer = os.pipe()
        os.set_blocking(writer, False)
        signal.set_wakeup_fd(writer)
        for number in (signal.SIGCHLD, *_STOP_SIGNALS):
            # Under nohup, SIGHUP is ignored and must stay so.
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, lambda *_: None)

    @property
    def stop_requested(self) -> bool:
        return self.stop_requests > 0

    def wait(self, *descriptors: int, timeout: float | None = None) -> list[int]:
        """Wait for a signal or for input. Returns the descriptors that can be read."""
        ready = select.select([self._reader, *descriptors], [], [], timeout)[0]
        if self._reader in ready:
            self.stop_requests += sum(each in _STOP_SIGNALS for each in os.read(self._reader, 256))
        return ready

    def sleep(self, seconds: float) -> None:
        """Sleep, but only until a stop is requested."""
        deadline = time.monotonic() + seconds
        while not self.stop_requested and (left := deadline - time.monotonic()) > 0:
            self.wait(timeout=left)


class _Supervisor:
    def __init__(
        self, command: list[str], log: Path, signals: _Signals, report: Callable[[Phase], None]
    ) -> None:
        self._command = command
        self._log = log
        self._signals = signals
        self._report = report
        self._has_started = False  # `roost start` may have reported success.
        self._has_served = False  # Some connector has passed its start-up checks.
        self._serving_since: float | None = None
        self._drain_timeout = 0.0

    def run(self) -> int:
        """Run connectors until one must not be restarted. Returns the status to exit with."""
        delay = 0
        while True:
            self._serving_since, self._drain_timeout = None, 0
            try:
                status = self._run_connector(["--restarted"] if delay else [])
                ending = _describe(status)
            except OSError as error:  # For example, there is still no memory for a process.
                status, ending = 1, f"could not be run ({error})"
            if self._signals.stop_requested or status in _STOPPED_STATUSES:
                if status:
                    _write(self._log, f"Stopped: the connector {ending}")
                return 0
            if not self._should_restart(status, ending):
                return status if status > 0 else 1
            served_for = time.monotonic() - self._serving_since if self._serving_since else 0
            delay = restart_delay(delay, served_for=served_for)
            self._set_phase(Phase.RESTARTING)
            _write(self._log, f"The connector {ending}; restarting in {delay} s")
            self._signals.sleep(delay)
            if self._signals.stop_requested:
                _write(self._log, "Stopped")
                return 0

    def _should_restart(self, status: int, ending: str) -> bool:
        """Decide whether to restart after a failure, and log the reason not to."""
        if not self._has_started:
            # `roost start` reports this failure, and quotes the last record if that explains it.
            if status not in (EXIT_EXPECTED_ERROR, EXIT_FINAL_ERROR):
                _write(self._log, f"Not restarting: the connector {ending} at its first start")
            return False
        if status == EXIT_FINAL_ERROR or (status == EXIT_EXPECTED_ERROR and not self._has_served):
            _write(self._log, "Not restarting, because that was not a crash")
            return False
        return True

    def _run_connector(self, flags: list[str]) -> int:
        ours, theirs = socket.socketpair()
        with ours:
            with theirs, open_rotating(self._log) as log:
                connector = subprocess.Popen(
                    [*self._command, *flags, f"--supervisor={theirs.fileno()}"],
                    stdout=log,
                    stderr=log,
                    pass_fds=[theirs.fileno()],
                    process_group=0,
                )
            self._watch(connector, ours)
            self._stop(connector)
            # This ends a connector that hangs, and any helper that one left. Agent programs are in
            # sessions of their own, and end when their pipe to the connector closes.
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(connector.pid, signal.SIGKILL)
            return connector.wait()

    def _stop(self, connector: subprocess.Popen[bytes]) -> None:
        """Let a replica drain until a second stop is requested, and then let it shut down."""
        connector.terminate()
        deadline = time.monotonic() + self._drain_timeout
        while connector.poll() is None and (left := deadline - time.monotonic()) > 0:
            if self._signals.stop_requests > 1:
                connector.send_signal(signal.SIGINT)  # Another SIGTERM could merge with the first.
                break
            self._signals.wait(timeout=left)
        with contextlib.suppress(subprocess.TimeoutExpired):
            connector.wait(STOP_TIMEOUT)

    def _watch(self, connector: subprocess.Popen[bytes], link: socket.socket) -> None:
        """Follow the connector's phases until it has exited or a stop is requested."""
        descriptors, unfinished = [link.fileno()], b""
        while not self._signals.stop_requested:
            exited = connector.poll() is not None
            if link.fileno() in self._signals.wait(*descriptors, timeout=0 if exited else None):
                if not (data := link.recv(4096)):
                    descriptors.clear()
                *lines, unfinished = (unfinished + data).split(b"\n")
                for line in lines:
                    self._note(line.decode())
            elif exited:
                return

    def _note(self, line: str) -> None:
        if line.startswith(DRAIN_TIMEOUT_LINE):
            self._drain_timeout = float(line.removeprefix(DRAIN_TIMEOUT_LINE))
            return
        self._has_started = True
        self._set_phase(Phase.WATCHING)
        if line != Phase.FAILING_CHECKS:
            self._has_served = True
            self._serving_since = self._serving_since or time.monotonic()

    def _set_phase(self, phase: Phase) -> None:
        with contextlib.suppress(OSError):  # A full disk must not end the supervisor.
            self._report(phase)


def _describe(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    try:
        return f"was killed by {signal.Signals(-status).name}"
    except ValueError:
        return f"was killed by signal {-status}"


def _write(log: Path, message: str) -> None:
    with contextlib.suppress(OSError), open_rotating(log) as file:
        file.write(f"{time.strftime(TIME_FORMAT)} {message}\n".encode(errors="replace"))


def _main(name: str, records: Path, log: Path, command: list[str]) -> int:
    signals = _Signals()
    records.mkdir(mode=0o700, parents=True, exist_ok=True)
    with (records / f"{name}.supervisor.lock").open("wb") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            _write(log, f"Stopped: {name} is running already; see `roost list`")
            return EXIT_EXPECTED_ERROR
        with published_record(records, name, "supervisor", in_background=True) as report:
            return _Supervisor(command, log, signals, report).run()


if __name__ == "__main__":
    sys.exit(_main(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]), sys.argv[4:]))
