"""A pub/sub subscription that notices when it has gone silent."""

import asyncio
import contextlib
import time
from collections.abc import Callable

from redis import exceptions

from roost_hub.core.errors import StoreUnavailable
from roost_hub.store.client import LINK_ERRORS, Store

_ECHO_INTERVAL = 1
_RETRY_DELAY = 0.1


class Subscription:
    """Checks that it still works by publishing empty messages to its own channel.

    A PING is not enough: after a failover the old master answers it, but receives no messages.
    """

    def __init__(self, store: Store, channel: str, timeout: float) -> None:
        self.established = asyncio.Event()
        self._store = store
        self._channel = channel
        self._longest_silence = _ECHO_INTERVAL + timeout

    async def listen(self, receive: Callable[[bytes], None], missed: Callable[[], None]) -> None:
        """Runs until cancelled. Calls `missed` each time that it has subscribed anew."""
        while True:
            with contextlib.suppress(StoreUnavailable, exceptions.RedisError, *LINK_ERRORS):
                await self._listen_until_broken(receive, missed)
            await asyncio.sleep(_RETRY_DELAY)

    async def _listen_until_broken(
        self, receive: Callable[[bytes], None], missed: Callable[[], None]
    ) -> None:
        server = await self._store.topology.server_for(self._channel)
        async with server, server.pubsub() as subscriber:
            await subscriber.ssubscribe(self._channel)
            heard = time.monotonic()
            while time.monotonic() < heard + self._longest_silence:
                message = await subscriber.get_message(timeout=_ECHO_INTERVAL)
                if message is None:
                    await self._store.command("SPUBLISH", self._channel, b"")
                    continue
                heard = time.monotonic()
                if message["type"] == "sunsubscribe":
                    return  # The channel's slot has moved.
                if message["type"] == "ssubscribe":
                    self.established.set()
                    missed()
                elif message["data"]:
                    receive(message["data"])
