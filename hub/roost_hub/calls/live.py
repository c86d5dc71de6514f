"""A call in the memory of the node that holds its agent's socket.

Chunks are numbered from 1. Those up to `logged` are in the store; the rest are in `tail`, so a
follower can always be served from one or the other. Nothing here waits, or knows a socket.

A question is numbered with the chunks, but followers get it, and what comes after it, only once it
is stored. So whoever has seen a question can answer it on any node.
"""

import asyncio
import math
from collections.abc import Sequence
from typing import Protocol

from roost_hub.agents.instances import Instance, Progress
from roost_hub.calls.asking import Asking
from roost_hub.calls.model import ClosedQuestion, Ending
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import Answered, CallKey, Chunks, Ended, Keepalive, Recheck
from roost_protocol.events import AnsweredEvent, ChunkEvent
from roost_protocol.frames import Chunk
from roost_protocol.sse import encode_event
from roost_protocol.text import join_surrogates


class Follower(Protocol):
    """Is offered a call's events. It may miss some, and then turns to the log."""

    def push(self, first: int, events: list[bytes]) -> None: ...
    def end(self, last_chunk: int, ending: Ending) -> None: ...
    def answered(self, count: int, seq: int, event: AnsweredEvent) -> None:
        """The question `seq` was the `count`th to be closed."""

    def keep_alive(self) -> None: ...
    def wake(self) -> None:
        """Look in the store for what comes next."""


class NodeFollower:
    """Represents all the readers of a call on another node."""

    def __init__(self, bus: Bus, key: CallKey, node: str) -> None:
        self.node = node
        self.expires = math.inf
        self.muted = False
        self._bus = bus
        self._key = key

    def push(self, first: int, events: list[bytes]) -> None:
        if not self.muted:
            self._bus.send(
                self.node, Chunks(self._key, self._bus.node, first, events), sum(map(len, events))
            )

    def end(self, last_chunk: int, ending: Ending) -> None:
        self._bus.send(self.node, Ended(self._key, last_chunk, ending.encoded, ending.number))

    def answered(self, count: int, seq: int, event: AnsweredEvent) -> None:
        self._bus.send(self.node, Answered(self._key, count, seq, event))

    def keep_alive(self) -> None:
        self._bus.send(self.node, Keepalive(self._key))

    def wake(self) -> None:
        self._bus.send(self.node, Recheck(self._key))


class Host(Protocol):
    """What a call needs of the socket that it lives on."""

    instance: Instance

    @property
    def hub_url(self) -> str: ...

    def end(self, call: "LiveCall", ending: Ending) -> None: ...
    def on_logged(self, call: "LiveCall", size: int) -> None: ...
    def on_answers(self, call: "LiveCall", answers: Sequence[ClosedQuestion]) -> None: ...
    def on_over(self, call: "LiveCall") -> None: ...
    def on_fenced(self, call: "LiveCall") -> None: ...


class LiveCall:
    __slots__ = (
        "announced", "arrived_at", "asking", "caller_id", "detached", "ending", "followers", "held",
        "host", "in_session", "interactive", "key", "logged", "logged_size", "progressed_at", "ref",
        "seq", "seq_when_checked", "session_id", "size", "tail", "wanted_at", "write_again",
        "writing",
    )  # fmt: skip

    def __init__(self, key: CallKey, progress: Progress, host: Host, now: float) -> None:
        self.key = key
        self.ref = progress.ref
        self.host = host
        self.session_id = progress.session_id
        self.detached = progress.detached
        self.in_session = progress.in_session
        self.caller_id = progress.caller_id
        self.interactive = progress.interactive
        self.asking = Asking(progress.question_ids) if progress.question_ids else None
        self.seq = self.logged = progress.seq
        self.size = self.logged_size = progress.size
        self.held = chr(progress.held) if progress.held else ""
        self.tail: list[bytes] = []
        self.followers: tuple[Follower, ...] = ()
        self.ending: Ending | None = None
        self.announced = False

        self.writing: asyncio.Task[bool] | None = None
        self.write_again = False

        # For timeouts, which compare `seq` now and then rather than read a clock per chunk.
        self.seq_when_checked = self.seq
        self.progressed_at = self.wanted_at = self.arrived_at = now

    @property
    def is_waiting_for_answer(self) -> bool:
        return self.asking is not None and self.asking.is_waiting

    @property
    def last_visible(self) -> int:
        """The number of the last event that followers may have."""
        return self.asking.unstored[0].seq - 1 if self.asking and self.asking.unstored else self.seq

    def encode(self, chunk: Chunk) -> bytes:
        """The event for the next chunk."""
        delta, self.held = join_surrogates(self.held, chunk.delta)
        details = chunk.kind or None, chunk.tool_name or None, chunk.tool_call_id or None
        return encode_event(ChunkEvent(delta, *details))

    def announce(self) -> None:
        """Tell followers of the ending, once the store has agreed to it or cannot be asked."""
        if self.ending and not self.ending.returned and not self.announced:
            self.announced = True
            for follower in self.followers:
                follower.end(self.seq, self.ending)

    def replay(self, follower: Follower, position: int) -> None:
        """Give `follower` what comes after `position`, which must not be before `logged`."""
        if missed := self.tail[position - self.logged : self.last_visible - self.logged]:
            follower.push(position + 1, missed)
        if self.ending and self.announced:
            follower.end(self.seq, self.ending)

    def mark_logged(self, event_count: int, question_count: int) -> None:
        """The first events of the tail, with this many questions among them, are in the store."""
        if question_count and self.asking:
            first = self.asking.unstored[0].seq
            del self.asking.unstored[:question_count]
            released = self.tail[first - 1 - self.logged : self.last_visible - self.logged]
            for follower in self.followers:
                follower.push(first, released)
        del self.tail[:event_count]
        self.logged += event_count

    def follow(self, follower: Follower) -> None:
        if follower not in self.followers:
            self.followers += (follower,)

    def unfollow(self, follower: Follower) -> None:
        self.followers = tuple(each for each in self.followers if each is not follower)

    def node_followers(self) -> list[NodeFollower]:
        return [each for each in self.followers if isinstance(each, NodeFollower)]

    def follower_on(self, node: str) -> NodeFollower | None:
        return next((each for each in self.node_followers() if each.node == node), None)
