"""The caller's side of a transfer. It tries a direct connection, then falls back to the hub."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import Coroutine
from pathlib import Path
from typing import Any, Literal, TypeVar
from urllib.parse import quote

import msgspec

from roost.api import HubApi, is_temporary
from roost.delegation import NOT_DELEGATED, Delegation
from roost.errors import RoostError, TransferFailed, Unreachable
from roost.files.archives import (
    STALL_TIMEOUT,
    IncomingArchive,
    OutgoingArchive,
    PathLike,
    Progress,
    unpack,
)
from roost.files.peer import NoDirectPath
from roost.files.transports import load_direct, receive_through_hub, send_through_hub
from roost_protocol.frames import IceServer, TransferOffer
from roost_protocol.transfers import Signal, UploadOffer

T = TypeVar("T")

_DIRECT_TIMEOUT = 4
_V2_AGENT_DELAY = 0.5  # A version 2 agent does not signal that it is ready, so wait this long.
_CONFIRM_TIMEOUT = 120
_REASON_TIMEOUT = 2
_MIN_POLL_INTERVAL, _MAX_POLL_INTERVAL = 0.02, 0.5


class CallerTransfer:
    def __init__(
        self,
        api: HubApi,
        agent_id: str,
        offer: TransferOffer,
        progress: Progress,
        delegation: Delegation = NOT_DELEGATED,
    ) -> None:
        self.path: Literal["direct", "hub"] = "direct"
        self.has_hub_path = False
        """Whether the agent can transfer through the hub. Only such agents confirm uploads."""
        self._api = api
        self._offer = offer
        self._fields = delegation.fields()
        self._headers = delegation.headers()
        self._progress = progress
        self._agent_path = f"/api/agents/{agent_id}"
        self._transfer_path = f"{self._agent_path}/transfers/{quote(offer.transfer_id, safe='')}"
        self._ice_servers: tuple[IceServer, ...] = ()
        self._received: defaultdict[str, asyncio.Queue[str]] = defaultdict(asyncio.Queue)
        self._poll_interval = _MIN_POLL_INTERVAL

    async def upload(self, outgoing: OutgoingArchive, request_id: str | None) -> None:
        offer = UploadOffer(**msgspec.structs.asdict(self._offer), request_id=request_id)
        await self._begin(Signal.PREPARE_UPLOAD, msgspec.json.encode(offer).decode())
        try:
            await self._with_signal_polling(self._upload(outgoing))
        except BaseException:
            await self._send_final_signal(Signal.FAILED)
            raise

    async def download(self, directory: PathLike) -> list[Path]:
        with IncomingArchive(
            self._offer.zip_size, self._offer.zip_sha256, self._progress
        ) as incoming:
            await self._begin(Signal.POLL)
            await self._with_signal_polling(self._transfer(incoming))
            paths = await unpack(await incoming.archive(), directory)
        await self._send_final_signal(Signal.RECEIVED)
        return paths

    async def _upload(self, outgoing: OutgoingArchive) -> None:
        if self.has_hub_path:
            await self._expect(Signal.READY, STALL_TIMEOUT)
            await self._transfer(outgoing)
            await self._expect(Signal.RECEIVED, _CONFIRM_TIMEOUT)
        else:
            await asyncio.sleep(_V2_AGENT_DELAY)
            await self._transfer(outgoing)

    async def _transfer(self, archive: OutgoingArchive | IncomingArchive) -> None:
        try:
            return await self._transfer_directly(archive)
        except NoDirectPath as cause:
            if not self.has_hub_path:
                message = f"The agent is offline or needs a direct path, but {cause}"
                raise TransferFailed(message) from None
        self.path = "hub"
        if isinstance(archive, OutgoingArchive):
            return await send_through_hub(self._api, self._transfer_path, archive, self._progress)
        return await receive_through_hub(self._api, self._transfer_path, archive)

    async def _transfer_directly(self, archive: OutgoingArchive | IncomingArchive) -> None:
        incoming = archive if isinstance(archive, IncomingArchive) else None
        async with (await load_direct())(self._ice_servers, incoming) as peer:

            async def connect() -> None:
                await self._signal(Signal.OFFER, await peer.offer())
                await peer.accept(await self._received[Signal.ANSWER].get())
                await _first_completed(
                    peer.opened(), peer.add_candidates(self._received[Signal.CANDIDATE])
                )

            async def wait_for_decline() -> None:
                raise NoDirectPath(await self._received[Signal.DECLINED].get())

            try:
                async with asyncio.timeout(_DIRECT_TIMEOUT if self.has_hub_path else STALL_TIMEOUT):
                    await _first_completed(connect(), wait_for_decline())
            except TimeoutError:
                raise NoDirectPath("none came up in time") from None
            await (
                peer.send(archive, self._progress)
                if isinstance(archive, OutgoingArchive)
                else peer.receive()
            )

    async def _with_signal_polling(self, work: Coroutine[Any, Any, None]) -> None:
        """Run `work` while polling for the agent's signals.

        If both sides fail, the agent's reason is reported in preference to ours.
        """

        async def attempt() -> None:
            try:
                await work
            except RoostError as error:
                self._poll_interval = _MIN_POLL_INTERVAL
                await asyncio.sleep(_REASON_TIMEOUT if self.has_hub_path else 0)
                cause = (
                    "The connection was cut" if isinstance(error, Unreachable) else error.message
                )
                raise TransferFailed(cause) from None

        async def wait_for_failure() -> None:
            raise TransferFailed(await self._received[Signal.FAILED].get())

        await _first_completed(attempt(), wait_for_failure(), self._poll())

    async def _expect(self, kind: Signal, timeout: float) -> None:
        self._poll_interval = _MIN_POLL_INTERVAL
        try:
            async with asyncio.timeout(timeout):
                await self._received[kind].get()
        except TimeoutError:
            raise TransferFailed(f"The agent did not confirm it within {timeout} s") from None

    async def _poll(self) -> None:
        while True:
            await asyncio.sleep(self._poll_interval)
            self._poll_interval = min(1.3 * self._poll_interval, _MAX_POLL_INTERVAL)
            try:
                await self._signal(Signal.POLL)
            except RoostError as error:
                if not is_temporary(error):
                    raise

    async def _begin(self, kind: Signal, payload: str = "") -> None:
        answer = await self._signal(kind, payload)
        self.has_hub_path = bool(answer.get("through_hub"))
        self._ice_servers = msgspec.convert(answer.get("ice_servers", ()), tuple[IceServer, ...])

    async def _signal(self, kind: Signal, payload: str = "") -> Any:
        body = {"transfer_id": self._offer.transfer_id, "signal_type": kind, "payload": payload}
        path = f"{self._agent_path}/rtc-signal"
        answer = await self._api.request("POST", path, body | self._fields, headers=self._headers)
        for signal in answer["signals"]:
            self._received[signal.get("signal_type")].put_nowait(signal.get("payload", ""))
        if kind != Signal.POLL:
            self._poll_interval = _MIN_POLL_INTERVAL
        return answer

    async def _send_final_signal(self, kind: Signal) -> None:
        """Tell the agent the outcome, so that it can free the transfer before it expires."""
        if self.has_hub_path:
            with contextlib.suppress(RoostError, TimeoutError):
                async with asyncio.timeout(_REASON_TIMEOUT):
                    await self._signal(kind)


async def _first_completed(*works: Coroutine[Any, Any, T]) -> T:
    """Return the result of the coroutine that finishes first, and cancel the others."""
    tasks = [asyncio.create_task(work) for work in works]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        return next(task for task in tasks if task.done()).result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
