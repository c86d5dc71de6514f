"""A node's life: connecting to the store, its periodic tasks, and stopping."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from roost_hub.agents.reaper import Reaper
from roost_hub.calls.archiver import Archiver
from roost_hub.calls.deadlines import Deadlines
from roost_hub.calls.hosting import Hosting
from roost_hub.connections.registry import ConnectionRegistry
from roost_hub.core.background import Background
from roost_hub.core.errors import StartupError
from roost_hub.core.settings import Settings
from roost_hub.features.board.webhooks import Webhooks
from roost_hub.features.files.expiry import FileExpiry
from roost_hub.features.mail.backlog import RECOUNT_EVERY, Backlog
from roost_hub.features.mail.signers import REMEMBERED_FOR, Signers
from roost_hub.features.metrics.capacity import StoreCapacity
from roost_hub.features.metrics.cluster import ClusterMetrics
from roost_hub.server.migrations import (
    format_2,
    format_2_attachments,
    format_2_calls,
    format_2_skills,
)
from roost_hub.server.wiring import build_services
from roost_hub.store.blobs import Blobs
from roost_hub.store.blobs.listing import ListingSweep
from roost_hub.store.blobs.location import Location
from roost_hub.store.blobs.mover import Mover
from roost_hub.store.blobs.sweep import Sweep
from roost_hub.store.bus import Bus
from roost_hub.store.client import Store
from roost_hub.store.migrator import Migrator
from roost_hub.store.outbound.queue import OutboundQueue
from roost_hub.store.startup import open_store
from roost_hub.web.services import Services


@contextlib.asynccontextmanager
async def running_hub(settings: Settings) -> AsyncIterator[Services]:
    """Takes settings that have been `provisioned`."""
    services = build_services(settings)
    try:
        await open_store(services[Store])
        await _migrate(services, settings)
        await services[Location].open()
        await _join_other_nodes(services[Bus], settings)
        _start_periodic_tasks(services, settings)
        await services[ClusterMetrics].join()
        yield services
        await services[ClusterMetrics].leave()
    finally:
        await services[Background].close()
        await services[Store].topology.close()


async def _migrate(services: Services, settings: Settings) -> None:
    store = services[Store]

    async def to_format_2() -> None:
        await format_2.migrate(store, settings)
        await format_2_calls.migrate(store, settings)
        await format_2_skills.migrate(store, services[Blobs])
        await format_2_attachments.migrate(store, services[Blobs], settings)

    await Migrator(store, services[Bus], {2: to_format_2}).run()


async def _join_other_nodes(bus: Bus, settings: Settings) -> None:
    try:
        async with asyncio.timeout(3 * settings.store_timeout):
            await bus.start()
    except TimeoutError:
        raise StartupError("The store at REDIS_URL does not allow SSUBSCRIBE") from None


def _start_periodic_tasks(services: Services, settings: Settings) -> None:
    background = services[Background]
    services[Hosting].writer.start()
    background.spawn(services[OutboundQueue].work())
    background.every(settings.tick, services[ConnectionRegistry].tick)
    background.every(settings.tick, services[Reaper].run_due)
    background.every(settings.tick, services[Deadlines].run_due)
    background.every(settings.tick, services[Sweep].run_due)
    background.every(5 * settings.tick, services[Location].refresh)
    background.every(settings.tick, services[Archiver].run_due)
    background.every(settings.tick, services[FileExpiry].run_due)
    background.spawn(services[ListingSweep].take_turn())  # Also on a hub that only runs briefly.
    background.every(services[ListingSweep].check_interval, services[ListingSweep].take_turn)
    background.spawn(services[Mover].work())
    # This publishes what a node that died has left in the board's outbox.
    background.every(5 * settings.tick, services[Webhooks].empty_outbox)
    background.every(2 * settings.tick, services[StoreCapacity].check)
    background.every(RECOUNT_EVERY, services[Backlog].recount)
    background.every(REMEMBERED_FOR, services[Signers].forget_old)
