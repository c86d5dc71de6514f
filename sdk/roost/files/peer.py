"""The interface of a direct connection, which can be imported without the optional aiortc."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Protocol, Self

from roost.files.archives import IncomingArchive, OutgoingArchive, Progress, no_progress
from roost_protocol.frames import IceServer


class NoDirectPath(Exception):
    """No direct connection could be set up. The transfer may still go through the hub."""


class Peer(Protocol):
    """One end of a direct connection. Leaving its `async with` block closes the connection.

    The methods that set the connection up raise NoDirectPath. `send` and `receive` raise
    TransferFailed.
    """

    async def offer(self) -> str:
        """Start a connection, and return the SDP offer for the other end."""

    async def answer(self, offer: str) -> str:
        """Accept the other end's SDP offer, and return the answer to it."""

    async def accept(self, sdp: str) -> None:
        """Accept the other end's SDP answer."""

    async def add_candidates(self, payloads: asyncio.Queue[str]) -> None:
        """Add ICE candidates until cancelled. Start this once the other end's SDP is accepted."""

    async def opened(self) -> None:
        """Wait until the data channel is open."""

    async def send(self, outgoing: OutgoingArchive, progress: Progress = no_progress) -> None:
        """Send an archive, and wait for the other end to check it and close the connection."""

    async def receive(self) -> None:
        """Receive until the sender stops. The caller must then check that the archive is whole."""

    async def __aenter__(self) -> Self: ...

    async def __aexit__(self, *_: object) -> None: ...


PeerFactory = Callable[[Sequence[IceServer], IncomingArchive | None], Peer]
"""Makes a peer that receives into the given archive, or that sends if it is given None."""
