"""The checks that the hub runs on a store before it uses it."""

import asyncio
import logging
import time

from redis import exceptions

from roost_hub.core.errors import StartupError
from roost_hub.store.client import LINK_ERRORS, Store

logger = logging.getLogger(__name__)

FORMAT_VERSION = 2
_OLDEST_SERVER = 7  # For sharded pub/sub.
_CONNECT_SECONDS = 10  # A store started beside the hub may not be listening yet.


async def open_store(store: Store) -> None:
    """Raises StartupError if the store cannot be used."""
    deadline = time.monotonic() + _CONNECT_SECONDS
    while True:
        try:
            await store.topology.discover()
            await _check_format(store)  # First, since INFO is misleading while data loads.
            await _check_server(store)
            return
        except exceptions.BusyLoadingError:
            pass  # The server is loading its data. Wait for that without a deadline.
        except (*LINK_ERRORS, exceptions.ResponseError, TypeError) as error:
            # A Cluster that is down for a moment raises an error that is of both kinds.
            may_pass = isinstance(error, LINK_ERRORS)
            if not may_pass or isinstance(error, exceptions.AuthenticationError):
                raise StartupError(f"The store at REDIS_URL cannot be used: {error}") from None
            if time.monotonic() > deadline:
                raise StartupError(f"The store at REDIS_URL cannot be reached: {error}") from None
        await asyncio.sleep(0.2)


async def _check_server(store: Store) -> None:
    async with await store.topology.server_for(store.key("format")) as server:
        info = await server.info()
    version = str(info.get("redis_version", _OLDEST_SERVER))
    if int(version.partition(".")[0]) < _OLDEST_SERVER:
        raise StartupError(f"REDIS_URL names Redis {version}; Roost needs Redis or Valkey 7+")
    if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
        logger.warning("The store may evict data: its maxmemory-policy is %s", policy)
    if not info.get("aof_enabled"):
        logger.warning("The store does not persist every write: its appendonly is off")


async def _check_format(store: Store) -> None:
    client, key = store.topology.client, store.key("format")
    if await client.get(key) is None:
        await client.set(key, FORMAT_VERSION, nx=True)  # An empty store needs no migration.
    checked_format(await client.get(key))


def checked_format(stored: bytes | str | None) -> int:
    """The format that the key `{format}` names. Raises StartupError if it cannot be opened."""
    found = int(stored) if stored and stored.isdigit() else 0
    if not found:
        raise StartupError("The store's {format} key does not name a data format of Roost's")
    if found > FORMAT_VERSION:
        raise StartupError(
            f"The store holds data format {found}, and this Roost reads up to "
            f"{FORMAT_VERSION}; upgrade Roost"
        )
    return found
