"""The agent's side of transfers. They survive reconnections: a socket carries only signals."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass, field
from typing import Any

from roost.api import HubApi
from roost.errors import ConfigError, RoostError, TransferFailed, Unreachable
from roost.files.archives import (
    STALL_TIMEOUT,
    Files,
    IncomingArchive,
    OutgoingArchive,
    Upload,
    check_size,
)
from roost.files.peer import NoDirectPath
from roost.files.transports import load_direct, receive_through_hub, send_through_hub
from roost_protocol.documents import JSON, InvalidDocument
from roost_protocol.frames import IceServer, RtcSignal, RtcSignalRelay, TransferOffer
from roost_protocol.text import well_formed
from roost_protocol.transfers import AGENT_TRANSFER_PATH, TICKET_HEADER, Signal, UploadOffer

logger = logging.getLogger(__name__)

UploadHandler = Callable[[Upload], Awaitable[object]]

_LIFETIME = 3600
_START_TIMEOUT = 300
# A caller that is waiting acts on an offer at once. A drain does not wait for any other.
_EXPECTED_WITHIN = 15
_MAX_PER_CALLER, _MAX_TOTAL = 8, 64
_MAX_QUEUED = 200


@dataclass(eq=False)
class _Transfer:
    offer: TransferOffer
    client_id: str | None
    outgoing: OutgoingArchive | None
    """This is None for an upload."""
    request_id: str | None = None
    ice_servers: tuple[IceServer, ...] = ()
    candidates: asyncio.Queue[str] = field(default_factory=lambda: asyncio.Queue(_MAX_QUEUED))
    begun_by: RtcSignalRelay | None = None
    attempt: asyncio.Task[None] | None = None
    is_direct: bool = False
    expiry: asyncio.TimerHandle | None = None
    used_at: float = field(default_factory=time.monotonic)

    @property
    def is_active(self) -> bool:
        return self.attempt is not None and not self.attempt.done()


class Transfers:
    def __init__(
        self, hub_url: str, on_upload: UploadHandler | None, resume_within: float = 0
    ) -> None:
        self.signals: asyncio.Queue[RtcSignal] = asyncio.Queue(_MAX_QUEUED)
        self._hub_url = hub_url
        self._on_upload = on_upload
        # An offer that is made while the agent is offline reaches its caller only after a resume.
        self._offer_lifetime = _LIFETIME + resume_within
        self._open: dict[str, _Transfer] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def is_busy(self) -> bool:
        """Whether a transfer is in progress, or its caller is about to begin or retry it."""
        recently = time.monotonic() - _EXPECTED_WITHIN
        expected = any(each.is_active or each.used_at > recently for each in self._open.values())
        return expected or not self.signals.empty()

    async def offer(self, files: Files, client_id: str | None) -> TransferOffer:
        outgoing = await OutgoingArchive.pack(files._opened())
        self._add(_Transfer(outgoing.offer, client_id, outgoing), self._offer_lifetime)
        return outgoing.offer

    async def wait_for_uploads(self, client_id: str | None) -> None:
        """Wait for this caller's direct uploads to finish.

        A version 2 caller sends its task as soon as it has sent its last bytes, which may not have
        arrived yet.
        """
        active = [
            each.attempt
            for each in self._open.values()
            if each.attempt and each.is_direct and not each.outgoing and each.client_id == client_id
        ]
        if active:
            await asyncio.wait(active, timeout=STALL_TIMEOUT)

    def receive(self, signal: RtcSignalRelay) -> None:
        try:
            self._receive(signal)
        except TransferFailed as failure:
            self._answer(signal, Signal.FAILED, failure.message)

    async def close(self) -> None:
        for transfer in list(self._open.values()):
            self._drop(transfer)
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _receive(self, signal: RtcSignalRelay) -> None:
        kind, transfer = signal.signal_type, self._open.get(signal.transfer_id)
        if transfer is None and kind == Signal.PREPARE_UPLOAD:
            transfer = self._expect_upload(signal)
        if transfer is None or signal.client_id not in (None, transfer.client_id):
            if kind in (Signal.OFFER, Signal.THROUGH_HUB):
                raise TransferFailed("The agent has no such transfer; it may have expired")
            return
        transfer.ice_servers = signal.ice_servers or transfer.ice_servers
        if kind == Signal.CANDIDATE and not transfer.candidates.full():
            transfer.candidates.put_nowait(signal.payload)
        elif kind in (Signal.OFFER, Signal.THROUGH_HUB) and signal != transfer.begun_by:
            self._begin(transfer, signal)
        elif kind == Signal.RECEIVED or (kind == Signal.FAILED and not transfer.outgoing):
            self._drop(transfer)

    def _expect_upload(self, signal: RtcSignalRelay) -> _Transfer:
        if self._on_upload is None:
            raise TransferFailed("The agent takes no files")
        try:
            given = JSON.decode(signal.payload.encode(), UploadOffer)
        except InvalidDocument as error:
            raise TransferFailed(f"The offer is not valid: {error}") from None
        check_size(given.zip_size)
        offer = TransferOffer(
            signal.transfer_id, given.zip_size, given.zip_sha256, given.file_count
        )
        transfer = _Transfer(offer, signal.client_id, None, given.request_id)
        self._add(transfer, _START_TIMEOUT)
        self._answer(signal, Signal.READY)
        return transfer

    def _add(self, transfer: _Transfer, lifetime: float) -> None:
        """Register a transfer. If a limit is reached, drop the oldest idle one to make room."""
        own = [each for each in self._open.values() if each.client_id == transfer.client_id]
        candidates = own if len(own) >= _MAX_PER_CALLER else list(self._open.values())
        if candidates is own or len(candidates) >= _MAX_TOTAL:
            if not (oldest := next((each for each in candidates if not each.is_active), None)):
                raise TransferFailed("The agent has too many transfers in progress; try again")
            self._drop(oldest)
        self._open[transfer.offer.transfer_id] = transfer
        self._expire_after(transfer, lifetime)

    def _expire_after(self, transfer: _Transfer, seconds: float) -> None:
        if transfer.expiry:
            transfer.expiry.cancel()
        transfer.expiry = asyncio.get_running_loop().call_later(seconds, self._drop, transfer)

    def _drop(self, transfer: _Transfer) -> None:
        self._open.pop(transfer.offer.transfer_id, None)
        for pending in (transfer.expiry, transfer.attempt):
            if pending and pending is not asyncio.current_task():
                pending.cancel()
        if transfer.outgoing:
            transfer.outgoing.file.close()

    def _begin(self, transfer: _Transfer, signal: RtcSignalRelay) -> None:
        if transfer.attempt:
            transfer.attempt.cancel()
        if not transfer.outgoing:
            self._expire_after(transfer, _LIFETIME)
        transfer.begun_by, transfer.is_direct = signal, signal.signal_type == Signal.OFFER
        transfer.attempt = self._spawn(self._attempt(transfer, signal))

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)
        return task

    async def _attempt(self, transfer: _Transfer, signal: RtcSignalRelay) -> None:
        move, offer = (
            self._transfer_directly if transfer.is_direct else self._transfer_through_hub,
            transfer.offer,
        )
        try:
            if transfer.outgoing:
                await move(transfer, signal, None)
            else:
                with IncomingArchive(offer.zip_size, offer.zip_sha256) as incoming:
                    await move(transfer, signal, incoming)
        except NoDirectPath as cause:
            self._answer(signal, Signal.DECLINED, str(cause))
        except Exception as error:
            self._answer(signal, Signal.FAILED, _caller_message(error))
        transfer.used_at = time.monotonic()

    async def _transfer_directly(
        self, transfer: _Transfer, signal: RtcSignalRelay, incoming: IncomingArchive | None
    ) -> None:
        async with (await load_direct())(transfer.ice_servers, incoming) as peer:
            self._answer(signal, Signal.ANSWER, await peer.answer(signal.payload))
            trickling = self._spawn(peer.add_candidates(transfer.candidates))
            try:
                async with asyncio.timeout(STALL_TIMEOUT):
                    await peer.opened()
            except TimeoutError:
                raise NoDirectPath("none came up in time") from None
            finally:
                trickling.cancel()
            if transfer.outgoing:
                await peer.send(transfer.outgoing)
            elif incoming:
                await peer.receive()
                await self._deliver(transfer, signal, incoming)

    async def _transfer_through_hub(
        self, transfer: _Transfer, signal: RtcSignalRelay, incoming: IncomingArchive | None
    ) -> None:
        async with HubApi(self._hub_url, {TICKET_HEADER: signal.payload}) as api:
            if transfer.outgoing:
                await send_through_hub(api, AGENT_TRANSFER_PATH, transfer.outgoing)
            elif incoming:
                await receive_through_hub(api, AGENT_TRANSFER_PATH, incoming)
                await self._deliver(transfer, signal, incoming)

    async def _deliver(
        self, transfer: _Transfer, signal: RtcSignalRelay, incoming: IncomingArchive
    ) -> None:
        assert self._on_upload
        archive = await incoming.archive()
        await self._on_upload(Upload(transfer.client_id, archive, transfer.request_id))
        self._answer(signal, Signal.RECEIVED)
        self._drop(transfer)

    def _answer(self, to: RtcSignalRelay, kind: Signal, payload: str = "") -> None:
        # If the signal is dropped, the caller will time out.
        with contextlib.suppress(asyncio.QueueFull):
            self.signals.put_nowait(RtcSignal(to.transfer_id, to.from_agent_id, kind, payload))


def _caller_message(error: Exception) -> str:
    if isinstance(error, Unreachable):
        return "The agent's connection to the hub was cut"
    if isinstance(error, RoostError) and not isinstance(error, ConfigError):
        return well_formed(error.message[:2000])
    # Send only the exception's type. Its details are for the agent's owner.
    logger.error("A transfer failed", exc_info=error)
    return f"The agent failed with {type(error).__name__}"
