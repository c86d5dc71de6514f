"""Notifications that the hub pushes over an agent's socket."""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Callable

from roost_protocol.frames import Notification

logger = logging.getLogger(__name__)

NotificationHandler = Callable[[Notification], Awaitable[object]]

_MAX_WAITING = 1000
_MAX_SEEN_IDS = 1000


class PushedNotifications:
    """Queues notifications, and passes them to the handler one at a time.

    The queue lasts across reconnections, and a slow handler never blocks the socket.
    """

    def __init__(self, handler: NotificationHandler) -> None:
        self._handler = handler
        self._waiting: asyncio.Queue[Notification] = asyncio.Queue(_MAX_WAITING)
        self._seen: deque[str] = deque(maxlen=_MAX_SEEN_IDS)
        self._handling = False

    @property
    def is_busy(self) -> bool:
        return self._handling or not self._waiting.empty()

    def receive(self, notification: Notification) -> None:
        if self._waiting.full():
            logger.warning("on_notification is too slow, so %r was dropped", notification.id)
        elif notification.id not in self._seen:
            self._seen.append(notification.id)
            self._waiting.put_nowait(notification)

    async def work(self) -> None:
        while True:
            notification = await self._waiting.get()
            self._handling = True
            try:
                await self._handler(notification)
            except Exception:
                logger.exception("on_notification failed for %r", notification.id)
            finally:
                self._handling = False
