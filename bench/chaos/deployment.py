"""Three hub nodes and their store, stopped and started without blocking the traffic."""

import asyncio
import contextlib
import logging
import signal
from collections.abc import AsyncIterator, Sequence
from pathlib import Path

from bench.chaos.plan import HUB_AGENT_SILENCE, HUB_PING_INTERVAL
from testbed.clocks import SteppedClock
from testbed.hubs import HubProcess
from testbed.processes import Service
from testbed.stores import Cluster, StoreProcess

logger = logging.getLogger(__name__)

_NODES = 3
_LOG_RETENTION = 1  # So that nodes are archiving all through the faults.
_POLL_SECONDS = 0.05
_START_SECONDS = 60
_EXIT_SECONDS = 30  # Longer than a node may take to drain.


class DeploymentError(Exception):
    """A process did not start or stop as it should, so the run cannot go on."""


class Deployment:
    def __init__(self, directory: Path, *, cluster: bool) -> None:
        self._cluster = Cluster(directory) if cluster else None
        self.stores = (
            self._cluster.masters if self._cluster else [StoreProcess(directory / "store")]
        )
        self.nodes = [
            HubProcess(
                directory / f"node-{index}",
                redis_url=(self._cluster or self.stores[0]).url,
                blob_url=(directory / "blobs").as_uri(),
                log_retention=_LOG_RETENTION,
                rate_limits="off",
                ping_interval=HUB_PING_INTERVAL,
                agent_silence=HUB_AGENT_SILENCE,
            )
            for index in range(_NODES)
        ]
        self._clock = SteppedClock(directory)
        for service in *self.stores, *self.nodes:
            self._clock.apply_to(service)
        self.down: set[Service] = set()
        """Those that were signalled on purpose and are not yet ready again."""

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        # Closing never awaits, so no second Ctrl-C can cut it short.
        with contextlib.ExitStack() as stack:
            await _start(self.stores, stack)
            if self._cluster:
                await asyncio.to_thread(self._cluster.form)
            await _start(self.nodes, stack)
            yield

    def nodes_to_spare(self) -> list[HubProcess]:
        """The nodes that may be stopped now: any that is up, unless it is the last."""
        up = [node for node in self.nodes if node not in self.down]
        return up if len(up) > 1 else []

    def stores_to_spare(self) -> list[StoreProcess]:
        """The store's servers, unless one is down already. That makes a Cluster unavailable too."""
        return self.stores if self.down.isdisjoint(self.stores) else []

    def stop(self, service: Service, number: signal.Signals) -> None:
        """Signal `service`. It counts as down until `bring_back` returns."""
        self.check_alive()
        self.down.add(service)
        service.signal(number)

    async def bring_back(self, service: Service, downtime: float) -> None:
        status = await _wait_for_exit(service)
        if status not in (0, -signal.SIGTERM, -signal.SIGKILL):
            raise DeploymentError(f"{name_of(service)} stopped with status {status}")
        await asyncio.sleep(downtime)
        service.launch()
        await _wait_until_ready(service)
        self.down.discard(service)
        logger.info("%s is back", name_of(service))

    async def step_clock(self, seconds: int) -> None:
        """Step the wall clock of the nodes and the store, once a Cluster has all its masters.

        Masters time each other by the wall clock. A step while one is away keeps the whole Cluster
        down for 30 s or more, which no hub can make up for.
        """
        while self._cluster and not (
            await asyncio.to_thread(self._cluster.is_up) and self.stores_to_spare()
        ):
            await asyncio.sleep(_POLL_SECONDS)
        self._clock.step(seconds)

    async def kill_and_restart_everything(self) -> None:
        for service in *self.nodes, *self.stores:
            self.stop(service, signal.SIGKILL)
        for services in self.stores, self.nodes:
            await asyncio.gather(*(self.bring_back(service, 0) for service in services))

    def check_alive(self) -> None:
        for service in *self.stores, *self.nodes:
            if service not in self.down:
                _check_alive(service)


def name_of(service: Service) -> str:
    return service.log.parent.name


def _check_alive(service: Service) -> None:
    if (status := service.process.poll()) is not None:
        last_words = "".join(service.output().splitlines()[-1:])
        raise DeploymentError(f"{name_of(service)} exited by itself ({status}): {last_words}")


async def _start(services: Sequence[Service], stack: contextlib.ExitStack) -> None:
    for service in services:
        stack.callback(service.close)
        service.launch()
    for service in services:
        await _wait_until_ready(service)


async def _wait_until_ready(service: Service) -> None:
    try:
        async with asyncio.timeout(_START_SECONDS):
            while not await asyncio.to_thread(service.is_ready):
                _check_alive(service)
                await asyncio.sleep(_POLL_SECONDS)
    except TimeoutError:
        raise DeploymentError(f"{name_of(service)} did not start in {_START_SECONDS} s") from None


async def _wait_for_exit(service: Service) -> int:
    try:
        async with asyncio.timeout(_EXIT_SECONDS):
            while (status := service.process.poll()) is None:
                await asyncio.sleep(_POLL_SECONDS)
    except TimeoutError:
        raise DeploymentError(f"{name_of(service)} did not stop in {_EXIT_SECONDS} s") from None
    return status
