"""The two ways to move an archive, used by both sides: directly, or through the hub."""

import asyncio
import importlib
import os

from roost.api import HubApi
from roost.files.archives import (
    STALL_TIMEOUT,
    IncomingArchive,
    OutgoingArchive,
    Progress,
    no_progress,
)
from roost.files.peer import NoDirectPath, PeerFactory

# This lets the hub time out first, because it can report the reason.
_HUB_READ_TIMEOUT = 2 * STALL_TIMEOUT


async def load_direct() -> PeerFactory:
    """Import the optional WebRTC transport. Raises NoDirectPath if it is off or not installed."""
    if os.environ.get("ROOST_P2P", "").strip().lower() == "off":
        raise NoDirectPath("ROOST_P2P is off")
    try:
        module = await asyncio.to_thread(importlib.import_module, "roost.files.direct")
    except ImportError:
        raise NoDirectPath("the p2p extra is not installed") from None
    factory: PeerFactory = module.WebRtcPeer
    return factory


async def send_through_hub(
    api: HubApi,
    path: str,
    outgoing: OutgoingArchive,
    progress: Progress = no_progress,
) -> None:
    headers = {"Content-Type": "application/zip", "Content-Length": str(outgoing.offer.zip_size)}
    body = outgoing.pieces(progress)
    async with api.stream("PUT", path, body, headers=headers, silence=_HUB_READ_TIMEOUT):
        pass


async def receive_through_hub(api: HubApi, path: str, incoming: IncomingArchive) -> None:
    async with api.stream("GET", path, silence=_HUB_READ_TIMEOUT) as response:
        async for data in response.aiter_raw():
            incoming.write(data)
