"""One call: the chunks that its agent sends, and the check that its caller gets just those."""

import asyncio
import itertools
import re
import time
import uuid

from bench.relay.load.frames import encode_frame

DELTA_BYTES = 32

_CHUNK = b'{"type":"chunk","session_id":"%b","request_id":"%b","delta":"%b","seq":%d}'
_DONE = b'{"type":"done","session_id":"%b","request_id":"%b","seq":%d}'
_DELTAS = re.compile(rb'"delta":"([^"]*)"')
_call_numbers = itertools.count(1)


class DeliveryError(Exception):
    """A caller did not get every chunk of its call, once and in order."""


class Call:
    """Builds all its frames in advance, so that sending them costs almost nothing."""

    def __init__(self, chunks: int) -> None:
        self.session_id, self.request_id = str(uuid.uuid4()), str(uuid.uuid4())
        number, ids = next(_call_numbers), (self.session_id.encode(), self.request_id.encode())
        # No two deltas of a run are equal, so a chunk from another call is caught as well.
        self.deltas = [
            (b"call %d chunk %d " % (number, seq)).ljust(DELTA_BYTES, b".")
            for seq in range(1, chunks + 1)
        ]
        self._frames = [
            encode_frame(_CHUNK % (*ids, delta, seq)) for seq, delta in enumerate(self.deltas, 1)
        ]
        self.done_frame = encode_frame(_DONE % (*ids, chunks + 1))
        self._sent_at: list[float] = []
        self._arrived_at: list[float] = []
        self.reached_agent = asyncio.Event()
        self.ended = asyncio.Event()

    @property
    def unsent(self) -> int:
        return len(self.deltas) - len(self._sent_at)

    @property
    def received(self) -> int:
        return len(self._arrived_at)

    def next_frames(self, count: int) -> bytes:
        """Up to `count` more chunks, whose latency runs from now."""
        sent = len(self._sent_at)
        frames = self._frames[sent : sent + count]
        self._sent_at += [time.perf_counter()] * len(frames)
        return b"".join(frames)

    def sent_after(self, seq: int) -> bytes:
        return b"".join(self._frames[seq : len(self._sent_at)])

    def receive(self, events: bytes) -> None:
        """Check whole events that reached the caller. Raises DeliveryError."""
        deltas = _DELTAS.findall(events)
        received = len(self._arrived_at)
        due = self.deltas[received : received + len(deltas)]
        if deltas != due:
            got, wanted = next(p for p in itertools.zip_longest(deltas, due) if p[0] != p[1])
            raise DeliveryError(f"expected {wanted or 'no more chunks'!r}, but got {got!r}")
        self._arrived_at += [time.perf_counter()] * len(deltas)
        if b'"type":"error"' in events:
            raise DeliveryError(f"the call ended with an error: {events[-300:]!r}")
        if b'"type":"done"' in events:
            if self.received < len(self.deltas):
                raise DeliveryError(f"done after {self.received} of {len(self.deltas)} chunks")
            self.ended.set()

    def latencies(self) -> list[float]:
        return [end - start for start, end in zip(self._sent_at, self._arrived_at, strict=True)]
