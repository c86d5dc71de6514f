"""Verifying and decrypting the messages that the hub delivers."""

from dataclasses import dataclass, field
from typing import Any

import msgspec

from roost.errors import Untrusted
from roost.mail.keys import InboxKeys
from roost.mail.peers import Peers
from roost_protocol.certificates import Certificate
from roost_protocol.documents import JSON
from roost_protocol.frames import InboxMessage
from roost_protocol.mail import Envelope


@dataclass(frozen=True, kw_only=True)
class Mail:
    id: str
    sender: str
    payload: Any
    timestamp_ms: int
    reply_to: str | None = None


@dataclass(frozen=True, kw_only=True)
class UnreadableMail:
    id: str
    reason: str
    entry: dict[str, Any] = field(repr=False)
    """The message as the hub delivered it, still encrypted."""


async def open_message(entry: InboxMessage, keys: InboxKeys, peers: Peers) -> Mail | UnreadableMail:
    try:
        return await _open(entry, keys, peers)
    except (Untrusted, ValueError) as error:
        whole = msgspec.structs.asdict(entry)
        return UnreadableMail(id=entry.message_id, reason=str(error), entry=whole)


async def _open(entry: InboxMessage, keys: InboxKeys, peers: Peers) -> Mail:
    envelope = Envelope.from_wire(entry.header_b64, entry.ciphertext_b64, entry.signature_b64)
    header = envelope.parsed_header()
    certificate = msgspec.convert(entry.sender_certificate, Certificate)
    if not envelope.is_signed_by(certificate.signing_key):
        raise Untrusted("The signature is not the sender's")
    if (header.recipient, header.message_id) != (keys.agent_id, entry.message_id):
        raise Untrusted("The header names another recipient, or another message")
    await peers.check(certificate, header.sender, header.timestamp)
    for key in reversed(keys._secrets.encryption):
        if (plaintext := envelope.opened_with(key)) is not None:
            return Mail(
                id=header.message_id,
                sender=header.sender,
                payload=JSON.decode(plaintext, object),
                timestamp_ms=header.timestamp,
                reply_to=header.reply_to,
            )
    raise Untrusted("It was not sealed to any of this agent's keys")
