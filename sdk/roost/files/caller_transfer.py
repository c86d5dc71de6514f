"""A caller's end of one transfer: direct if a path comes up soon, and else through the hub."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import Coroutine
from pathlib import Path
from typing import Any, Literal, TypeVar
from urllib.parse import quote

import msgspec

from roost.api import HubApi, is_temporary
from roost.errors import RoostError, TransferFailed, Unreachable
from roost.files.archives import STALL, Arrival, Bundle, PathLike, Progress, unpack
from roost.files.peer import NoDirectPath
from roost.files.transports import load_direct, receive_through_hub, send_through_hub
from roost_protocol.frames import IceServer, TransferOffer
from roost_protocol.transfers import Signal, UploadOffer

T = TypeVar("T")

_DIRECT_WITHIN = 4
_STOCK_PAUSE = 0.5  # A stock agent does not say when it is ready.
_VERDICT_WITHIN = 120
_REASON_WITHIN = 2
_FIRST_POLL, _SLOWEST_POLL = 0.02, 0.5


class Exchange:
    def __init__(
        self, api: HubApi, agent_id: str, offer: TransferOffer, progress: Progress
    ) -> None:
        self.path: Literal["direct", "hub"] = "direct"
        self.has_hub_path = False
        """Only an agent that can go through the hub gives its verdict on an upload."""
        self._api = api
        self._offer = offer
        self._progress = progress
        self._agent_path = f"/api/agents/{agent_id}"
        self._transfer_path = f"{self._agent_path}/transfers/{quote(offer.transfer_id, safe='')}"
        self._ice_servers: tuple[IceServer, ...] = ()
        self._heard: defaultdict[str, asyncio.Queue[str]] = defaultdict(asyncio.Queue)
        self._pause = _FIRST_POLL

    async def upload(self, bundle: Bundle, request_id: str | None) -> None:
        offer = UploadOffer(**msgspec.structs.asdict(self._offer), request_id=request_id)
        await self._begin(Signal.PREPARE_UPLOAD, msgspec.json.encode(offer).decode())
        try:
            await self._listening(self._upload(bundle))
        except BaseException:
            await self._last_word(Signal.FAILED)
            raise

    async def download(self, directory: PathLike) -> list[Path]:
        with Arrival(self._offer.zip_size, self._offer.zip_sha256, self._progress) as arrival:
            await self._begin(Signal.POLL)
            await self._listening(self._move(arrival))
            paths = await unpack(await arrival.archive(), directory)
        await self._last_word(Signal.RECEIVED)
        return paths

    async def _upload(self, bundle: Bundle) -> None:
        if self.has_hub_path:
            await self._expect(Signal.READY, STALL)
            await self._move(bundle)
            await self._expect(Signal.RECEIVED, _VERDICT_WITHIN)
        else:
            await asyncio.sleep(_STOCK_PAUSE)
            await self._move(bundle)

    async def _move(self, what: Bundle | Arrival) -> None:
        try:
            return await self._directly(what)
        except NoDirectPath as cause:
            if not self.has_hub_path:
                message = f"The agent is offline or needs a direct path, but {cause}"
                raise TransferFailed(message) from None
        self.path = "hub"
        if isinstance(what, Bundle):
            return await send_through_hub(self._api, self._transfer_path, what, self._progress)
        return await receive_through_hub(self._api, self._transfer_path, what)

    async def _directly(self, what: Bundle | Arrival) -> None:
        arrival = what if isinstance(what, Arrival) else None
        async with (await load_direct())(self._ice_servers, arrival) as peer:

            async def connect() -> None:
                await self._signal(Signal.OFFER, await peer.offer())
                await peer.accept(await self._heard[Signal.ANSWER].get())
                await _first(peer.opened(), peer.add_candidates(self._heard[Signal.CANDIDATE]))

            async def be_declined() -> None:
                raise NoDirectPath(await self._heard[Signal.DECLINED].get())

            try:
                async with asyncio.timeout(_DIRECT_WITHIN if self.has_hub_path else STALL):
                    await _first(connect(), be_declined())
            except TimeoutError:
                raise NoDirectPath("none came up in time") from None
            await (peer.send(what, self._progress) if isinstance(what, Bundle) else peer.receive())

    async def _listening(self, work: Coroutine[Any, Any, None]) -> None:
        """Do `work` while collecting the agent's signals. Its word of a failure outranks ours."""

        async def attempt() -> None:
            try:
                await work
            except RoostError as error:
                self._pause = _FIRST_POLL
                await asyncio.sleep(_REASON_WITHIN if self.has_hub_path else 0)
                cause = (
                    "The connection was cut" if isinstance(error, Unreachable) else error.message
                )
                raise TransferFailed(cause) from None

        async def hear_of_failure() -> None:
            raise TransferFailed(await self._heard[Signal.FAILED].get())

        await _first(attempt(), hear_of_failure(), self._poll())

    async def _expect(self, kind: Signal, patience: float) -> None:
        self._pause = _FIRST_POLL
        try:
            async with asyncio.timeout(patience):
                await self._heard[kind].get()
        except TimeoutError:
            raise TransferFailed(f"The agent did not confirm it within {patience} s") from None

    async def _poll(self) -> None:
        while True:
            await asyncio.sleep(self._pause)
            self._pause = min(1.3 * self._pause, _SLOWEST_POLL)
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
        answer = await self._api.request("POST", f"{self._agent_path}/rtc-signal", body)
        for signal in answer["signals"]:
            self._heard[signal.get("signal_type")].put_nowait(signal.get("payload", ""))
        if kind != Signal.POLL:
            self._pause = _FIRST_POLL
        return answer

    async def _last_word(self, kind: Signal) -> None:
        """Lets the agent free the transfer before it expires."""
        if self.has_hub_path:
            with contextlib.suppress(RoostError, TimeoutError):
                async with asyncio.timeout(_REASON_WITHIN):
                    await self._signal(kind)


async def _first(*works: Coroutine[Any, Any, T]) -> T:
    """The outcome of the first to end. The others are cancelled."""
    tasks = [asyncio.create_task(work) for work in works]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        return next(task for task in tasks if task.done()).result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
