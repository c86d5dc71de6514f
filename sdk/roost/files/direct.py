"""A WebRTC data channel. It needs the optional aiortc, so import it with `load_direct`."""

import asyncio
import contextlib
from collections.abc import Sequence
from typing import Self

import msgspec
import orjson
from aiortc import (
    RTCConfiguration,
    RTCDataChannel,
    RTCIceServer,
    RTCPeerConnection,
    RTCSessionDescription,
)
from aiortc.sdp import candidate_from_sdp

from roost.errors import TransferFailed
from roost.files.archives import (
    CHUNK_SIZE,
    STALL_TIMEOUT,
    IncomingArchive,
    OutgoingArchive,
    Progress,
    no_progress,
)
from roost.files.peer import NoDirectPath, Peer
from roost_protocol.frames import IceServer

_LABEL = "file-transfer"
_MAX_BUFFERED = 8 * CHUNK_SIZE
_CLOSE_TIMEOUT = 2


class _Candidate(msgspec.Struct):
    candidate: str
    mid: str = "0"


class _Control(msgspec.Struct):
    type: str


class WebRtcPeer(Peer):
    def __init__(
        self, servers: Sequence[IceServer], incoming: IncomingArchive | None = None
    ) -> None:
        # Even when empty, the list replaces aiortc's default, which is a public STUN server.
        configured = [
            RTCIceServer(urls if isinstance(urls, str) else list(urls), username, credential)
            for urls, username, credential in map(msgspec.structs.astuple, servers)
        ]
        self._connection = RTCPeerConnection(RTCConfiguration(configured))
        self._connection.on("datachannel", self._attach_channel)
        self._connection.on("connectionstatechange", self._wake)
        self._channel: RTCDataChannel | None = None
        self._incoming = incoming
        self._changed = asyncio.Event()
        self._has_opened = self._is_complete = False
        self._failure: TransferFailed | None = None

    async def offer(self) -> str:
        self._attach_channel(self._connection.createDataChannel(_LABEL))
        return await self._describe(await self._connection.createOffer())

    async def answer(self, offer: str) -> str:
        await self.accept(offer, "offer")
        return await self._describe(await self._connection.createAnswer())

    async def accept(self, sdp: str, kind: str = "answer") -> None:
        try:
            await self._connection.setRemoteDescription(RTCSessionDescription(sdp, kind))
        except Exception as error:  # aiortc's SDP parser can raise any type of exception.
            raise NoDirectPath(f"the {kind} is not usable ({type(error).__name__})") from None
        if self._connection.sctp is None:
            raise NoDirectPath(f"the {kind} has no data channel")

    async def add_candidates(self, payloads: asyncio.Queue[str]) -> None:
        while True:
            payload = await payloads.get()
            # Skip a candidate that is unusable, because another may still work.
            with contextlib.suppress(Exception):
                given = msgspec.json.decode(payload, type=_Candidate)
                candidate = candidate_from_sdp(given.candidate.partition("candidate:")[2])
                candidate.sdpMid = given.mid
                await self._connection.addIceCandidate(candidate)

    async def opened(self) -> None:
        while not self._has_opened:
            if self._is_closed:
                raise NoDirectPath("none of the addresses could be reached")
            await self._next_change(None)

    async def send(self, outgoing: OutgoingArchive, progress: Progress = no_progress) -> None:
        offer = outgoing.offer
        header = {"type": "header", "transfer_id": offer.transfer_id, "zip_size": offer.zip_size}
        await self._send(orjson.dumps(header).decode())
        async for piece in outgoing.pieces(progress):
            await self._send(piece)
        await self._send('{"type":"complete"}')
        while not self._is_closed:
            await self._next_change(STALL_TIMEOUT)
        if self._channel and self._channel.bufferedAmount:
            raise TransferFailed("The connection was cut")

    async def receive(self) -> None:
        while not (self._failure or self._is_complete or self._is_closed):
            await self._next_change(STALL_TIMEOUT)
        if self._failure:
            raise self._failure

    async def _describe(self, description: RTCSessionDescription) -> str:
        try:
            await self._connection.setLocalDescription(description)
        except (OSError, ValueError) as error:
            raise NoDirectPath(f"no address could be gathered ({error})") from None
        return self._connection.localDescription.sdp

    async def _send(self, message: bytes | str) -> None:
        assert self._channel
        while self._channel.bufferedAmount > _MAX_BUFFERED and not self._is_closed:
            await self._next_change(STALL_TIMEOUT)
        if self._is_closed:
            raise TransferFailed("The connection was cut")
        self._channel.send(message)

    @property
    def _is_closed(self) -> bool:
        is_closed = self._channel is not None and self._channel.readyState in ("closing", "closed")
        return is_closed or self._connection.connectionState in ("failed", "closed")

    def _attach_channel(self, channel: RTCDataChannel) -> None:
        if self._channel is None:
            self._channel = channel
            channel.bufferedAmountLowThreshold = _MAX_BUFFERED // 2
            channel.on("message", self._on_message)
            for event in ("open", "close", "bufferedamountlow"):
                channel.on(event, self._wake)
            self._wake()

    def _on_message(self, message: bytes | str) -> None:
        try:
            if isinstance(message, str):
                self._is_complete |= msgspec.json.decode(message, type=_Control).type == "complete"
            elif self._incoming and not (self._failure or self._is_complete):
                self._incoming.write(message)
        except TransferFailed as failure:
            self._failure = failure
        except msgspec.DecodeError:
            return
        self._wake()

    def _wake(self) -> None:
        self._has_opened |= self._channel is not None and self._channel.readyState == "open"
        self._changed.set()

    async def _next_change(self, timeout: float | None) -> None:
        self._changed.clear()
        try:
            async with asyncio.timeout(timeout):
                await self._changed.wait()
        except TimeoutError:
            raise TransferFailed(f"The other end was silent for {timeout} s") from None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self._incoming = None
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_CLOSE_TIMEOUT):
                await self._connection.close()
