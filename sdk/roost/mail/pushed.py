"""Mail that the hub pushes over an agent's socket."""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING

from roost_protocol.frames import InboxAck, InboxMessage

if TYPE_CHECKING:
    from roost.mail.inbox import Inbox
    from roost.mail.messages import Mail

logger = logging.getLogger(__name__)

MailHandler = Callable[["Mail"], Awaitable[object]]

_MAX_HANDLED_IDS = 1000
_MAX_RETRIES = 65
_MAX_RETRY_DELAY = 60


class PushedMail:
    """Passes pushed mail to the handler, and lasts across reconnections.

    The hub resends all unacknowledged mail on each new socket, but no message is handled twice.
    """

    def __init__(self, inbox: "Inbox", handler: MailHandler) -> None:
        self.acks: asyncio.Queue[InboxAck] = asyncio.Queue()
        self._inbox = inbox
        self._handler = handler
        self._waiting: dict[str, InboxMessage] = {}
        self._failures: dict[str, int] = {}
        self._has_mail = asyncio.Event()
        self._handled: deque[str] = deque(maxlen=_MAX_HANDLED_IDS)
        self._handling = self._stopped = False

    @property
    def is_busy(self) -> bool:
        return self._handling or not self.acks.empty()

    def stop(self) -> None:
        """Begin no more messages. They stay pending at the hub, for the next socket."""
        self._stopped = True

    def receive(self, entry: InboxMessage) -> None:
        self._waiting.setdefault(entry.message_id, entry)
        self._has_mail.set()

    async def work(self) -> None:
        while await self._has_mail.wait():
            self._has_mail.clear()
            while not self._stopped and (entry := next(iter(self._waiting.values()), None)):
                self._handling = True
                try:
                    await self._handle(entry)
                except Exception:
                    logger.exception("Message %r stays pending", entry.message_id)
                    self._try_again_later(entry)
                finally:
                    self._handling = False
                del self._waiting[entry.message_id]

    def _try_again_later(self, entry: InboxMessage) -> None:
        failures = self._failures.pop(entry.message_id, 0)
        if failures < _MAX_RETRIES:
            self._failures[entry.message_id] = failures + 1
            delay = min(2**failures, _MAX_RETRY_DELAY)
            asyncio.get_running_loop().call_later(delay, self.receive, entry)

    async def _handle(self, entry: InboxMessage) -> None:
        if entry.message_id not in self._handled:
            if mail := await self._inbox._open(entry):
                await self._handler(mail)
            self._handled.append(entry.message_id)
            self._failures.pop(entry.message_id, None)
        self.acks.put_nowait(InboxAck((entry.message_id,)))
