"""The transactional outbox: how a change in one slot takes effect outside it.

A script can change only its own slot, so it adds an event to that slot's outbox, atomically with
its change. The node that ran the script then hands the event to its subscribers. If that node dies
first, a periodic task on another does. So subscribers get a slot's events in order and at least
once, and must be idempotent.
"""

from collections import defaultdict
from collections.abc import Awaitable, Callable
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec

from roost_hub.core.background import Background
from roost_hub.store.client import Store
from roost_hub.store.script import Script


class OutboxEvent(msgspec.Struct):
    """Each kind of event is a subclass with a `tag`."""

    at: int


E = TypeVar("E", bound=OutboxEvent)


class Envelope(NamedTuple, Generic[E]):
    id: str
    """The same each time that the event is handed over."""
    source: str
    """The id in the name of its slot, such as that of an agent."""
    event: E


class _Entry(msgspec.Struct):
    id: str
    event: str


class _Entries(msgspec.Struct):
    entries: list[_Entry]


class _Read(Script[_Entries]):
    file = "read_outbox.lua"
    handled: list[str]


class _Tagged(msgspec.Struct):
    type: str


_Subscriber = tuple[type[OutboxEvent], Callable[[Envelope[Any]], Awaitable[None]]]


class Outbox:
    def __init__(self, store: Store, background: Background) -> None:
        self._store = store
        self._background = background
        self._subscribers = defaultdict[object, list[_Subscriber]](list)
        self._publishing: set[str] = set()
        self._unread: set[str] = set()

    @property
    def idle(self) -> bool:
        return not self._publishing

    def subscribe(self, kind: type[E], handler: Callable[[Envelope[E]], Awaitable[None]]) -> None:
        self._subscribers[kind.__struct_config__.tag].append((kind, handler))

    async def publish(self, slot: str) -> None:
        """Hand the events in a slot's outbox to their subscribers, until it is empty."""
        key, source, handled = self._store.key(slot), slot.rpartition(":")[2], list[str]()
        while entries := (await self._store.run(key, _Read(handled))).entries:
            for entry in entries:
                tag = msgspec.json.decode(entry.event, type=_Tagged).type
                for kind, handler in self._subscribers.get(tag, ()):
                    event = msgspec.json.decode(entry.event, type=kind)
                    await handler(Envelope(f"{source}-{entry.id}", source, event))
            handled = [entry.id for entry in entries]

    def publish_later(self, slot: str) -> None:
        """Publish in the background, with at most one task for each slot."""
        self._unread.add(slot)
        if slot not in self._publishing:
            self._publishing.add(slot)
            self._background.spawn(self._publish_unread(slot))

    async def _publish_unread(self, slot: str) -> None:
        try:
            while slot in self._unread:
                self._unread.discard(slot)
                await self.publish(slot)
        finally:
            self._publishing.discard(slot)
