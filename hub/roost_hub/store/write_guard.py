"""Makes the embedded store refuse writes before it runs out of memory or of disk.

A server that syncs every write exits when one fails, and even an expiring key causes a write. So as
the disk fills, the store is restricted in two steps:

1. With little space, it gets a memory limit that it is always over. It then refuses whatever adds
   data, and still takes deletions.
2. With next to none, it refuses every write. Only then may it stop syncing each one: it
   acknowledges none, and in that mode a failure to record an expiry does not make it exit.
"""

import enum
import logging
import shutil
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from redis import Redis

from roost_hub.core.settings import MIB
from roost_hub.store.startup import FORMAT_VERSION

logger = logging.getLogger(__name__)

_RESERVE = 64 * MIB  # More than the store writes between two checks.
_WARNING = 1024 * MIB
_INSPECT_EVERY = 1
_COMPACT_EVERY = 60


@dataclass(frozen=True)
class Limits:
    max_memory: int
    format_key: str
    """Data in an older format is not limited until it has been migrated, which needs writes."""


class _Level(enum.IntEnum):
    AMPLE = enum.auto()
    LOW = enum.auto()
    ONLY_DELETIONS = enum.auto()
    ONLY_READS = enum.auto()


_ANNOUNCEMENTS = {
    _Level.AMPLE: (logging.INFO, "The store has enough space again on %s"),
    _Level.LOW: (logging.WARNING, "Space is running low on %s; the store still takes writes"),
    _Level.ONLY_DELETIONS: (
        logging.ERROR,
        "Too little space is left on %s; the store takes only reads and deletions",
    ),
    _Level.ONLY_READS: (logging.ERROR, "Nothing can be written to %s; the store takes only reads"),
}


def describe_disk(directory: Path) -> str:
    mount_point = next(each for each in (directory, *directory.parents) if each.is_mount())
    free = shutil.disk_usage(directory).free / MIB
    return f"the disk at {mount_point}, which holds {directory} and has {free:.1f} MiB free"


class WriteGuard:
    def __init__(self, directory: Path, limits: Limits) -> None:
        self._directory = directory
        self._limits = limits
        self._level = _Level.AMPLE
        self._applied: dict[str, str] = {}
        self._has_room_to_compact = True
        self._awaits_migration = False
        self._data_bytes = 0
        self._inspect_at = self._compact_at = self._only_reads_until = 0.0

    def allow_only_reads(self, seconds: float) -> None:
        """For after a write has failed, whatever the free space says, as under a quota."""
        self._only_reads_until = time.monotonic() + seconds

    def initial_config(self) -> dict[str, str]:
        self._measure_disk()
        self._applied = self._config()
        return dict(self._applied)

    def adjust(self, client: Redis) -> None:
        """Call this several times a second. Raises RedisError or OSError."""
        self._measure_disk()
        if time.monotonic() >= self._inspect_at:
            self._inspect_at = time.monotonic() + _INSPECT_EVERY
            self._inspect(client)
        changes = list(self._config().items())
        # One at a time, and in an order such that no write is ever taken without being synced.
        for name, value in changes if self._level is _Level.ONLY_READS else reversed(changes):
            if self._applied.get(name) != value:
                self._applied.pop(name, None)  # Unknown, if the reply is lost.
                client.config_set(name, value)
                self._applied[name] = value

    def _config(self) -> dict[str, str]:
        only_reads = self._level is _Level.ONLY_READS
        max_memory = 0 if self._awaits_migration else self._limits.max_memory
        return {
            "min-replicas-to-write": "1" if only_reads else "0",  # It never has a replica.
            "appendfsync": "everysec" if only_reads else "always",
            "maxmemory": str(1 if self._level >= _Level.ONLY_DELETIONS else max_memory),
            "auto-aof-rewrite-percentage": "100" if self._has_room_to_compact else "0",
        }

    def _measure_disk(self) -> None:
        total, _, free = shutil.disk_usage(self._directory)
        reserve = min(_RESERVE, total // 8)
        thresholds = {
            _Level.LOW: min(_WARNING, total // 4) + self._data_bytes,
            _Level.ONLY_DELETIONS: reserve,
            _Level.ONLY_READS: reserve // 16,
        }
        level = _Level.AMPLE
        for each, threshold in thresholds.items():
            # Leaving a level takes a quarter more, so that it does not come and go with each write.
            if total and free < threshold * (1.25 if self._level >= each else 1):
                level = each
        if time.monotonic() < self._only_reads_until:
            level = _Level.ONLY_READS
        self._has_room_to_compact = level < _Level.ONLY_READS and (
            not total or free > self._data_bytes + thresholds[_Level.ONLY_READS]
        )
        if level != self._level:
            self._level = level
            logger.log(*_ANNOUNCEMENTS[level], describe_disk(self._directory))

    def _inspect(self, client: Redis) -> None:
        stored: Any = client.get(self._limits.format_key)
        self._awaits_migration = bool(stored and stored.isdigit() and int(stored) < FORMAT_VERSION)
        info: Any = client.info("memory", "persistence")
        self._data_bytes = info["used_memory_dataset"]
        # A deletion frees no disk space until the files are rewritten.
        if (
            self._level is not _Level.AMPLE
            and self._has_room_to_compact
            and info["aof_current_size"] > 2 * self._data_bytes + MIB
            and not info["aof_rewrite_in_progress"]
            and time.monotonic() >= self._compact_at
        ):
            self._compact_at = time.monotonic() + _COMPACT_EVERY
            client.bgrewriteaof()
