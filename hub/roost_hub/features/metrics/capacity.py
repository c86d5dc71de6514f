"""How full the store is: its metrics, and a warning before its memory runs out."""

import asyncio
import contextlib
import logging
import shutil
from pathlib import Path
from typing import Any

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily
from redis import RedisError
from redis.asyncio import Redis, RedisCluster

from roost_hub.core.settings import MIB, Settings
from roost_hub.store.client import LINK_ERRORS, Store

logger = logging.getLogger(__name__)

_WARN_FROM = 0.8
_CALM_BELOW = 0.7
_TIMEOUT = 1


class StoreCapacity:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        # Provisioning sets this limit for the embedded store, and for no other.
        self._embedded_limit = settings.max_store_memory
        self._directory = Path(settings.data_dir) / "store"
        self._has_warned = False

    async def check(self) -> None:
        if not (memory := await self._memory()):
            return
        used, limit = memory
        if used >= _WARN_FROM * limit and not self._has_warned:
            self._has_warned = True
            logger.warning(
                "The store uses %.0f of its %.0f MiB of memory (%s). Once it is full, it takes "
                "only reads and deletions",
                used / MIB,
                limit / MIB,
                "ROOST_MAX_STORE_MEMORY" if self._embedded_limit else "its maxmemory",
            )
        elif used < _CALM_BELOW * limit and self._has_warned:
            self._has_warned = False
            logger.info("The store has enough memory again")

    async def families(self) -> list[Metric]:
        """Leaves out whatever cannot be measured now."""
        gauges: list[tuple[str, str, float]] = []
        if memory := await self._memory():
            gauges.append(("memory_bytes", "The memory that the store uses", memory[0]))
            gauges.append(("max_memory_bytes", "The memory that the store may use", memory[1]))
        if self._embedded_limit:
            with contextlib.suppress(OSError):
                free = shutil.disk_usage(self._directory).free
                gauges.append(("disk_free_bytes", "Free space on the embedded store's disk", free))
        return [GaugeMetricFamily(f"roost_store_{name}", text, n) for name, text, n in gauges]

    async def _memory(self) -> tuple[int, int] | None:
        """The bytes in use and their limit. In a Cluster, those of the fullest master."""
        if not self._store.available:
            return None
        try:
            async with asyncio.timeout(_TIMEOUT):
                reports = await self._reports()
        except (RedisError, *LINK_ERRORS):
            return None
        found = [
            (each["used_memory"] - each.get("mem_not_counted_for_evict", 0), limit)
            for each in reports
            if (limit := self._limit_in(each)) and "used_memory" in each
        ]
        return max(found, key=lambda each: each[0] / each[1], default=None)

    def _limit_in(self, report: dict[str, int]) -> int | None:
        # The embedded store's own figure is lowered while its disk is full.
        return self._embedded_limit or report.get("maxmemory") or report.get("total_system_memory")

    async def _reports(self) -> list[dict[str, int]]:
        client = self._store.topology.client
        if isinstance(client, Redis):
            return [await client.info("memory")]
        found: Any = await client.info("memory", target_nodes=RedisCluster.PRIMARIES)
        return [found] if "used_memory" in found else list(found.values())
