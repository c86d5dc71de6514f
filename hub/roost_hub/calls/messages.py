"""How a call's message is stored: in its hash, or if it is large, in a blob.

A command of several megabytes would hold up every other, so none is sent to the store.
"""

import asyncio
import hashlib
from typing import NamedTuple

import msgspec

from roost_hub.agents.slots import agent_slot
from roost_hub.calls.model import NewCall
from roost_hub.store.blobs import PIECE, Blobs, pieces_of
from roost_protocol.frames import Caller, Message

_MAX_WRITES_AT_ONCE = 2  # More would only take processor time from the event loop.


class StagedMessage(NamedTuple):
    inline: bytes
    blob_id: str | None
    size: int
    fingerprint: str


class Messages:
    def __init__(self, blobs: Blobs) -> None:
        self._blobs = blobs
        self._room = asyncio.Semaphore(_MAX_WRITES_AT_ONCE)

    async def stage(self, call: NewCall) -> StagedMessage:
        """A blob that no call is then stored with goes away by itself."""
        if len(call.message.content) <= PIECE:
            encoded = msgspec.msgpack.encode(call.message)
            if len(encoded) <= PIECE:
                return StagedMessage(encoded, None, len(encoded), _fingerprint(call))
        async with self._room:
            pieces = pieces_of(msgspec.msgpack.encode(call.message))
            blob = await self._blobs.write(agent_slot(call.agent_id), pieces)
            fingerprint = await asyncio.to_thread(_fingerprint, call)
        return StagedMessage(b"", blob.id, blob.size, fingerprint)

    async def discard(self, agent_id: str, staged: StagedMessage) -> None:
        if staged.blob_id:
            await self._blobs.discard(agent_slot(agent_id), staged.blob_id)

    async def decode(self, agent_id: str, inline: bytes | None, blob_id: bytes | None) -> Message:
        if blob_id:
            pieces = self._blobs.read(agent_slot(agent_id), blob_id.decode())
            inline = b"".join([piece async for piece in pieces])
        if not inline:  # Release 0.1 kept no message once a call had ended.
            return Message("", "", "", ())
        return msgspec.msgpack.decode(inline, type=Message)


def _fingerprint(call: NewCall) -> str:
    """What makes a request a repeat. It is stored, so what it covers must not change."""
    message, task = call.message, call.task
    caller = message.caller and Caller(message.caller.user_id, message.caller.agent_id)
    digest = hashlib.sha256(
        msgspec.msgpack.encode(msgspec.structs.replace(message, caller=caller, interactive=False))
    )
    if task:
        digest.update(msgspec.json.encode(msgspec.structs.replace(task, callback_secret=None)))
    return digest.hexdigest()
