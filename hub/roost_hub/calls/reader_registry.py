"""All the readers on a node, and the events that reach them from other nodes."""

from collections.abc import Iterator

from roost_hub.calls.model import Ending
from roost_hub.calls.reader import AnyReader
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import (
    Answered,
    CallKey,
    Chunks,
    Ended,
    Keepalive,
    Mute,
    Recheck,
    Unfollow,
)
from roost_hub.store.client import Store


class ReaderRegistry:
    def __init__(self, store: Store, bus: Bus) -> None:
        self._bus = bus
        self._readers: dict[CallKey, list[AnyReader]] = {}
        bus.handle(Chunks, self._on_chunks)
        bus.handle(Ended, self._on_ended)
        bus.handle(Answered, self._on_answered)
        bus.handle(Keepalive, self._on_keepalive)
        bus.handle(Recheck, self._on_recheck)
        bus.on_missed(self._wake_all)
        store.on_recovery(self._wake_all)

    def __iter__(self) -> Iterator[AnyReader]:
        return (reader for readers in self._readers.values() for reader in readers)

    def __bool__(self) -> bool:
        return bool(self._readers)

    def of(self, key: CallKey) -> list[AnyReader]:
        return self._readers.get(key, [])

    def join(self, reader: AnyReader) -> None:
        self._readers.setdefault(reader.key, []).append(reader)

    def leave(self, reader: AnyReader) -> None:
        self._readers[reader.key].remove(reader)
        if not self._readers[reader.key]:
            del self._readers[reader.key]
            if reader.host and not reader.got_ending:
                self._bus.send(reader.host, Unfollow(reader.key, self._bus.node))

    def _wake_all(self) -> None:
        for reader in self:
            reader.wake()

    def _on_chunks(self, message: Chunks) -> None:
        for reader in self._readers.get(message.call, ()):
            reader.push(message.first, message.events)
            if reader.sink.congested and all(each.sink.congested for each in self.of(message.call)):
                self._bus.send(message.host, Mute(message.call, self._bus.node))

    def _on_ended(self, message: Ended) -> None:
        for reader in self.of(message.call):
            reader.end(message.last_chunk, Ending.decode(message.event, message.number))

    def _on_answered(self, message: Answered) -> None:
        for reader in self.of(message.call):
            reader.answered(message.count, message.seq, message.event)

    def _on_keepalive(self, message: Keepalive) -> None:
        for reader in self.of(message.call):
            reader.keep_alive()

    def _on_recheck(self, message: Recheck) -> None:
        for reader in self.of(message.call):
            reader.wake()
