"""Starting a supervised connector in the background, and stopping any connector."""

import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable

import psutil

from roost.config import home
from roost_cli.local.agent_log import TIMESTAMP, LogReader, log_files, open_log
from roost_cli.local.lifecycle import EXIT_EXPECTED_ERROR, EXIT_FINAL_ERROR, STOP_TIMEOUT, Phase
from roost_cli.local.run_records import Run, records_directory, runs_of, supervisors_of
from roost_cli.terminal import CommandError

_SUPERVISOR = (sys.executable, "-P", "-m", "roost_cli.local.supervisor")
_DAEMON = (sys.executable, "-P", "-u", "-X", "faulthandler", "-m", "roost_cli.local.daemon")
_START_TIMEOUT = 90  # Some agent programs need many seconds for their start-up checks.
# This is longer than a program's supervisor waits between SIGTERM and SIGKILL.
_DESCENDANTS_TIMEOUT = 3
_POLL = 0.025


def start_agent(name: str, *, keep_trying: bool = False) -> str:
    """Start an agent, wait until it is online or retrying, and return a status message."""
    if runs := runs_of(name):
        if all(run.phase is Phase.DRAINING for run in runs):
            raise CommandError(f"{name} is still finishing its calls; start it once it has stopped")
        return f"{name} is running already"
    if any(each.phase is not Phase.STARTING for each in supervisors_of(name)):
        stop_agent(name)  # It waits to be restarted, and the user wants it now.
    with LogReader(name) as log:
        log.last_lines(0)
        process = _spawn(name, ["--keep-trying"] if keep_trying else [])
        deadline = time.monotonic() + _START_TIMEOUT
        while time.monotonic() < deadline:
            # If two commands start the agent at once, the run may belong to the other one.
            exited, phases = process.returncode is not None, {run.phase for run in runs_of(name)}
            if Phase.ONLINE in phases:
                return f"{name} is online; see `roost logs {name}`, or `roost stop {name}`"
            if Phase.DISCONNECTED in phases:
                return f"{name} is running but cannot reach its hub yet; it keeps trying"
            if Phase.FAILING_CHECKS in phases:
                return f"{name} cannot run yet, and keeps trying; see `roost logs {name}`"
            supervising = {each.phase for each in supervisors_of(name)}
            if Phase.RESTARTING in supervising:
                raise CommandError(f"{name} crashed, and will restart; see `roost logs {name}`")
            if exited and not phases and not supervising:
                reason = _failure_reason(name, process.returncode, log)
                raise CommandError(f"{name} did not start: {reason}")
            time.sleep(_POLL)
    raise CommandError(
        f"{name} is still starting after {_START_TIMEOUT} s; see `roost logs {name}`"
    )


def stop_agent(name: str, notify: Callable[[str], None] | None = None) -> str:
    """Stop an agent, wait until all its processes have exited, and return a status message.

    A replica drains first, unless it is draining already. `notify` is told of that wait.
    """
    drain_timeout = max(
        (run.drain_timeout for run in runs_of(name) if run.phase is not Phase.DRAINING), default=0
    )
    supervisors, connectors = _processes(supervisors_of, name), _processes(runs_of, name)
    if not (awaited := supervisors | connectors):
        return f"{name} was not running"
    tree = _with_descendants(awaited)
    for process in (*connectors, *supervisors):
        with contextlib.suppress(psutil.NoSuchProcess):
            # A supervisor passes the signal on, and a second one would cut the clean-up short.
            if process.parent() not in supervisors:
                process.terminate()
            process.resume()  # A process that Ctrl-Z has suspended cannot handle the signal.
    if drain_timeout and notify:
        notify(
            f"{name} may take {drain_timeout:g} s to finish its calls; "
            f"another `roost stop {name}` fails them instead"
        )
    tree = _wait_or_kill(awaited, tree, drain_timeout + STOP_TIMEOUT)
    _wait_or_kill(None, tree, _DESCENDANTS_TIMEOUT)
    return f"Stopped {name}"


def restart_agent(name: str, notify: Callable[[str], None] | None = None) -> str:
    stop_agent(name, notify)
    return start_agent(name)


def _spawn(name: str, flags: list[str]) -> subprocess.Popen[bytes]:
    with open_log(name) as log:
        process = subprocess.Popen(
            [*_SUPERVISOR, name, records_directory(), log_files(name)[0], *_DAEMON, name, *flags],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            cwd=home(),
            env={**os.environ, "ROOST_HOME": str(home())},
            start_new_session=True,
        )
    # Reap the process when it exits, because the dashboard may outlive it.
    threading.Thread(target=process.wait, daemon=True).start()
    return process


def _failure_reason(name: str, exit_status: int, log: LogReader) -> str:
    # Lines without a timestamp are captured output, not log records.
    records = [TIMESTAMP.sub("", line) for line in log.new_lines() if TIMESTAMP.match(line)]
    reasons = [record for record in records if record.startswith("Stopped: ")]
    if exit_status in (EXIT_EXPECTED_ERROR, EXIT_FINAL_ERROR) and reasons:
        return reasons[-1].removeprefix("Stopped: ")
    return f"it ended unexpectedly; see `roost logs {name}`"


def _processes(records_of: Callable[[str], list[Run]], name: str) -> set[psutil.Process]:
    found = set()
    for run in records_of(name):
        with contextlib.suppress(psutil.NoSuchProcess):
            found.add(psutil.Process(run.pid))
    # If a run's lock is still held now, its pid was not reused before psutil looked it up. psutil
    # detects any later reuse by itself.
    confirmed = {run.pid for run in records_of(name)}
    return {process for process in found if process.pid in confirmed}


def _wait_or_kill(
    awaited: set[psutil.Process] | None, tree: set[psutil.Process], timeout: float
) -> set[psutil.Process]:
    """Wait for `awaited` to exit, or for all of `tree` if that is None.

    Those that are still running after `timeout` get SIGKILL. Returns the rest of the tree.
    """
    deadline = time.monotonic() + timeout
    while tree := _with_descendants(tree):
        if not (remaining := tree if awaited is None else tree & awaited):
            break
        if time.monotonic() > deadline + STOP_TIMEOUT:
            raise CommandError(
                f"Process {min(each.pid for each in remaining)} does not exit; see `ps`"
            )
        if time.monotonic() > deadline:
            for process in remaining:
                with contextlib.suppress(psutil.NoSuchProcess, psutil.AccessDenied):
                    process.kill()
        time.sleep(_POLL)
    return tree


def _with_descendants(processes: Iterable[psutil.Process]) -> set[psutil.Process]:
    """Return those of the processes and their descendants that are still running."""
    tree: set[psutil.Process] = set()
    for process in sorted(processes, key=lambda each: each.pid):
        if process not in tree:
            with contextlib.suppress(psutil.NoSuchProcess):
                tree |= {process, *process.children(recursive=True)}
    return {each for each in tree if each.pid != os.getpid() and _is_running(each)}


def _is_running(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
