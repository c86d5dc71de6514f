"""Socket frames, NIP frames, and the events of calls and chats."""

import json

from roost_hub.calls.chat_format import Chat, chat_opening
from roost_hub.calls.model import Ending
from roost_protocol import events, frames
from roost_protocol.nip import frames as nip
from roost_protocol.sse import encode_event
from tests.release.surface.shapes import describe, members

_NIP = {
    "ident": nip.Ident,
    "trust": nip.Trust,
    "revoke": nip.Revoke,
    "crl": nip.Crl,
    "alpha.2 ident": nip.Alpha2Ident,
    "alpha.2 trust": nip.Alpha2Trust,
    "alpha.2 revoke": nip.Alpha2Revoke,
}
_CHUNK_KINDS = ("text", "thinking", "tool_start", "tool_input", "tool_result", "status")


def lines():
    yield from (f"protocol version {version}" for version in frames.VERSIONS)
    unions = {"up": frames.AgentFrame, "down": frames.HubFrame, "event": events.CallEvent}
    for place, union in unions.items():
        for shape in members(union):
            yield (owner := f"{place} {shape.__struct_config__.tag}")
            yield from describe(owner, shape, is_input=place == "up")
    for name, shape in _NIP.items():
        yield from describe(f"nip {name}", shape, is_input=True)
    for event in _chat_events():
        yield (owner := f"chat {event.pop('type')}")
        yield from (f"{owner} {field}" for field in event)


def _chat_events():
    """They have no types, so this has one of each made."""
    chat, attached = Chat(resumable=False), (frames.Attachment("name", "url", "type"),)
    chunks = [encode_event(events.ChunkEvent("text", kind)) for kind in _CHUNK_KINDS]
    stream = chat_opening("id") + chat.chunks(1, chunks)
    for ending in (events.DoneEvent(attached), events.ErrorEvent("code", "message")):
        stream += chat.ending(Ending.of(ending))
    return [json.loads(line.removeprefix(b"data: ")) for line in stream.splitlines() if line]
