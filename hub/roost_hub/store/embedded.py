"""The Valkey server that the hub runs when there is no `REDIS_URL`."""

import contextlib
import logging
import secrets
import shlex
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import psutil
from filelock import FileLock, Timeout
from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from roost_hub.core.errors import StartupError
from roost_hub.store.append_only import Damage, ends_in_zeros, find_damage
from roost_hub.store.valkey import STOP_TIMEOUT, Valkey
from roost_hub.store.write_guard import Limits, WriteGuard, describe_disk

logger = logging.getLogger(__name__)

_MAX_SOCKET_PATH = 100  # Unix allows 104 to 108 bytes.
_LOCK = "hub.lock"
_CHECK_EVERY = 0.1
_MAX_RESTART_DELAY = 30
_STEADY_AFTER = 2 * _MAX_RESTART_DELAY  # A server that has run this long ends the back-off.


class DamagedStore(StartupError):
    def __init__(self, damage: Damage, advice: str = "") -> None:
        super().__init__(f"The embedded store did not start: {damage}{advice}")
        self.damage = damage


@contextlib.contextmanager
def embedded_store(directory: Path, limits: Limits | None = None) -> Iterator[str]:
    """Keep a server running on the data in `directory`, and yield its URL.

    Without `limits` the data is taken for a temporary copy, of which nothing need be saved.
    """
    with locked(directory), contextlib.closing(Server(directory, limits)) as server:
        server.start()
        server.keep_running()
        yield server.url


@contextlib.contextmanager
def locked(directory: Path) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        try:
            directory.mkdir(mode=0o700, exist_ok=True)
            directory.chmod(0o700)
            stack.enter_context(FileLock(directory / _LOCK, timeout=0))
        except Timeout:
            raise StartupError(
                f"Another hub is using {directory.parent}; stop it or pass another --data-dir"
            ) from None
        except OSError as error:
            raise StartupError(f"ROOST_DATA_DIR cannot be used: {error}") from None
        yield


def is_in_use(directory: Path) -> bool:
    if not (directory / _LOCK).exists():
        return False
    try:
        with FileLock(directory / _LOCK, timeout=0):
            return False
    except Timeout:
        return True


class Server:
    """The directory must be `locked` for as long as this is in use."""

    def __init__(self, directory: Path, limits: Limits | None) -> None:
        self._directory = directory = directory.resolve()
        self._guard = limits and WriteGuard(directory, limits)
        self._pid_file = directory / "valkey.pid"
        self._socket = directory / "valkey.sock"
        if len(bytes(self._socket)) > _MAX_SOCKET_PATH:
            self._socket = Path(tempfile.mkdtemp(prefix="roost-")) / "valkey.sock"
        self._password = secrets.token_hex(24)
        self.url = f"unix://:{self._password}@{quote(str(self._socket))}"
        self._client = Redis.from_url(
            self.url, socket_timeout=1, retry=Retry(NoBackoff(), 0), protocol=2
        )
        self._valkey: Valkey | None = None
        self._supervisor = threading.Thread(target=self._supervise, daemon=True)
        self._stopping = threading.Event()

    def start(self) -> None:
        """Returns once the data is loaded. Raises StartupError."""
        try:
            self._stop_orphan()
            self._load()
        except OSError as error:
            raise StartupError(f"The embedded store did not start: {error}") from None

    def keep_running(self) -> None:
        self._supervisor.start()

    def close(self) -> None:
        self._stopping.set()
        if self._supervisor.is_alive():
            self._supervisor.join()
        self._client.close()
        if self._valkey:
            self._valkey.stop()
            self._valkey.is_running()
            with contextlib.suppress(OSError):
                self._pid_file.unlink()
        if self._socket.parent != self._directory:
            shutil.rmtree(self._socket.parent, ignore_errors=True)

    def _stop_orphan(self) -> None:
        """Stop the server that a killed hub left behind, identified by its working directory."""
        if not self._pid_file.exists():
            return
        noted = self._pid_file.read_bytes().strip()  # Empty if the disk was full.
        for pid in [int(noted)] if noted.isdigit() else psutil.pids():
            with contextlib.suppress(psutil.Error):
                orphan = psutil.Process(pid)
                if orphan.name() == "valkey-server" and Path(orphan.cwd()) == self._directory:
                    logger.warning("Replacing the embedded store that the last hub left running")
                    _terminate(orphan)

    def _load(self) -> None:
        if ends_in_zeros(self._directory):
            self._drop_unacknowledged()
        while not self._await_data(valkey := self._launch()):
            if not self._drop_unacknowledged(valkey.last_words):
                cause = valkey.cause_of_exit
                if "No space left" in cause:
                    cause += f" (on {describe_disk(self._directory)})"
                raise StartupError(f"The embedded store did not start: {cause}")
        self._adjust()

    def _drop_unacknowledged(self, complaint: str = "") -> bool:
        """False if the files are sound. Raises DamagedStore if they have any other damage."""
        if (damage := find_damage(self._directory, complaint)) is None:
            return False
        if not damage.is_unacknowledged:
            repair = ["roost", "admin", "repair", "--data-dir", str(self._directory.parent)]
            advice = f". To see what a repair would lose, run: {shlex.join(repair)}"
            raise DamagedStore(damage, advice if self._guard else "")
        if self._guard:
            try:
                copy = f"A copy of the file is in {damage.save_copy()}"
            except OSError as error:  # Not worth staying down for, since nobody was promised it.
                copy = f"No copy of the file could be saved: {error.strerror}"
            logger.warning(
                "Dropping the last %d bytes of %s: an incomplete write, as after a power cut, "
                "which was never acknowledged. %s",
                *(damage.lost_bytes, damage.file, copy),
            )
        damage.cut_off()
        return True

    def _launch(self) -> Valkey:
        for abandoned in self._directory.glob("temp-rewriteaof-*.aof"):
            abandoned.unlink(missing_ok=True)
        config = {
            "port": "0",
            "unixsocket": str(self._socket),
            "unixsocketperm": "700",
            "requirepass": self._password,
            "appendonly": "yes",
            "appendfsync": "always",
            "aof-load-truncated": "no",  # It would take a damaged length for an incomplete end.
            "save": "",
            "maxmemory-policy": "noeviction",
            "loglevel": "warning",
            **(self._guard.initial_config() if self._guard else {}),
        }
        self._pid_file.write_bytes(b"")
        self._valkey = Valkey(self._directory, config)
        with contextlib.suppress(OSError):
            self._pid_file.write_text(str(self._valkey.pid))
        return self._valkey

    def _await_data(self, valkey: Valkey) -> bool:
        """False if the server exits instead."""
        while not (valkey.has_loaded() or self._stopping.wait(0.01)):
            if not valkey.is_running():
                return False
        return True

    def _adjust(self) -> None:
        if self._guard:
            with contextlib.suppress(RedisError, OSError):  # The next check tries again.
                self._guard.adjust(self._client)

    def _supervise(self) -> None:
        delay, started_at = 0.5, time.monotonic()
        while not self._stopping.wait(_CHECK_EVERY):
            try:
                assert self._valkey
                if self._valkey.is_running():
                    self._adjust()
                    continue
                is_steady = time.monotonic() > started_at + _STEADY_AFTER
                delay = 1 if is_steady else min(2 * delay, _MAX_RESTART_DELAY)
                self._stopping.wait(self._report_exit(self._valkey, started_at, delay))
            except Exception:
                logger.exception("The embedded store could not be checked")
                self._stopping.wait(1)
            self._restart()
            started_at = time.monotonic()

    def _report_exit(self, valkey: Valkey, started_at: float, delay: float) -> float:
        """Returns the time to wait before the restart."""
        if valkey.failed_to_write and self._guard:
            # It is the writing that backs off, so that reads can go on meanwhile.
            self._guard.allow_only_reads(2 * delay)
            logger.error(
                "The embedded store exited, since it could not write to %s: %s Restarting it "
                "for reads alone, for at least %d s",
                *(describe_disk(self._directory), valkey.last_words, 2 * delay),
            )
            return max(0, started_at + 1 - time.monotonic())
        wait = max(0, started_at + delay - time.monotonic())
        logger.error(
            "The embedded store exited (%s); see %s. Restarting in %.0f s",
            *(valkey.cause_of_exit, valkey.log, wait),
        )
        return wait

    def _restart(self) -> None:
        """Tries until a server runs, whatever goes wrong."""
        delay, reported = 1, ""
        while not self._stopping.is_set() and not (self._valkey and self._valkey.is_running()):
            try:
                self._load()
                return
            except Exception as error:
                if (cause := str(error) or type(error).__name__) != reported:
                    logger.error("The embedded store cannot be restarted yet: %s", cause)
                    reported = cause
                # Loading is costly. An attempt that fails for want of a descriptor is not.
                is_costly = isinstance(error, StartupError)
                delay = min(2 * delay, _MAX_RESTART_DELAY) if is_costly else 1
                self._stopping.wait(delay)


def _terminate(process: psutil.Process) -> None:
    process.terminate()
    process.resume()
    deadline = time.monotonic() + STOP_TIMEOUT
    while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
        if time.monotonic() > deadline:
            process.kill()
        time.sleep(0.01)
