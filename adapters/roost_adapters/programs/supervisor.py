"""Runs a program, and terminates its descendants when it exits or the connector's pipe closes.

Usage: python -I -S supervisor.py PIPE_FD PROGRAM [ARGUMENT ...]

The supervisor is a separate process so that it still works when the connector is killed. It starts
once per message, so it imports only modules that load quickly.
"""

import contextlib
import os
import select
import signal
import sys
import time

_PR_SET_CHILD_SUBREAPER = 36
_TERMINATION_GRACE = 2
_CANNOT_RUN = 127
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


def _become_subreaper() -> None:
    """On Linux, make orphaned descendants our children, even if they left the process group."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def _descendants() -> list[int]:
    children: dict[int, list[int]] = {}
    for name in os.listdir("/proc") if sys.platform == "linux" else ():
        with (
            contextlib.suppress(OSError, ValueError),
            open(f"/proc/{int(name)}/stat", "rb") as stat,
        ):
            parent = int(stat.read().rpartition(b")")[2].split()[1])
            children.setdefault(parent, []).append(int(name))
    found = children.pop(os.getpid(), [])
    for pid in found:
        found += children.pop(pid, [])
    return found


class _Tree:
    def __init__(self, arguments: list[str]) -> None:
        self.status: int | None = None
        defaults = (signal.SIGPIPE, signal.SIGXFSZ)  # Python ignores these; the program must not.
        self._root = os.posix_spawn(
            arguments[0], arguments, os.environ, setpgroup=0, setsigdef=defaults
        )

    def reap(self) -> bool:
        """Collect the children that have exited. Return True if any child is still running."""
        try:
            while (exited := os.waitpid(-1, os.WNOHANG))[0]:
                if exited[0] == self._root:
                    code = os.waitstatus_to_exitcode(exited[1])
                    self.status = code if code >= 0 else 128 - code
        except ChildProcessError:
            return False
        return True

    def terminate(self) -> None:
        deadline = time.monotonic() + _TERMINATION_GRACE
        if self._is_alive():
            self._signal(signal.SIGTERM)
        while self._is_alive():
            if time.monotonic() > deadline:
                self._signal(signal.SIGKILL)
            time.sleep(0.01)

    def _is_alive(self) -> bool:
        return self.reap() or (sys.platform != "linux" and self._signal_group(0))

    def _signal(self, number: int) -> None:
        if sys.platform != "linux":
            self._signal_group(number)
        for pid in _descendants():
            with contextlib.suppress(OSError), open(f"/proc/{pid}/comm", "rb") as name:
                # Do not send SIGTERM to bwrap: when it dies, everything inside the sandbox is
                # killed without a chance to clean up.
                if number == signal.SIGKILL or name.read() != b"bwrap\n":
                    os.kill(pid, number)

    def _signal_group(self, number: int) -> bool:
        try:
            os.killpg(self._root, number)
        except OSError:
            return False
        return True


def _main() -> int:
    parent_pipe = int(sys.argv[1])
    os.set_inheritable(parent_pipe, False)
    signals, signal_writer = os.pipe()
    os.set_blocking(signal_writer, False)
    signal.set_wakeup_fd(signal_writer)
    for number in (signal.SIGCHLD, *_STOP_SIGNALS):
        signal.signal(number, lambda *_: None)
    _become_subreaper()
    try:
        tree = _Tree(sys.argv[2:])
    except OSError as error:
        sys.stderr.write(f"{error}\n")
        return _CANNOT_RUN

    # Use poll, because the pipe's descriptor number may exceed the limit of select.
    poller = select.poll()
    poller.register(parent_pipe, select.POLLIN)
    poller.register(signals, select.POLLIN)
    while tree.reap() and tree.status is None:
        if parent_pipe in dict(poller.poll()) or set(os.read(signals, 64)) & set(_STOP_SIGNALS):
            break
    tree.terminate()
    return tree.status or 0


if __name__ == "__main__":
    sys.exit(_main())
