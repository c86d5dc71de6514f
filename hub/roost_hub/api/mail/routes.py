"""The inbox's routes."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from roost_hub.agents.records import AgentRecords, checked_agent_id
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import ShortText, matching
from roost_hub.features.mail.certificates import Certificates, Status, refusal_for
from roost_hub.features.mail.mailboxes import START, Mailboxes
from roost_hub.features.mail.registration import MailRegistration
from roost_hub.store.client import Store
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import INBOX_ERRORS
from roost_protocol.certificates import Certificate
from roost_protocol.codes import ErrorCode
from roost_protocol.ids import parse_uuid
from roost_protocol.mail import Envelope

api = Api(INBOX_ERRORS, "Inbox")

_LARGEST_PAGE = 500
_MAX_WAIT = 30


class Ok(msgspec.Struct):
    ok: bool = True


class NewCertificate(Certificate, frozen=True, kw_only=True):
    name: ShortText | None = None


class DirectoryEntry(NewCertificate, frozen=True, kw_only=True):
    status: Status


class NewMessage(msgspec.Struct):
    header_b64: str
    ciphertext_b64: str
    signature_b64: str


class Sent(msgspec.Struct):
    message_id: str
    expires_at: int
    status: Literal["pending"] = "pending"


class PollQuery(msgspec.Struct):
    cursor: Annotated[str, matching("([0-9]{1,18}(-[0-9]{1,18})?)?", "a next_cursor")] = ""
    limit: Annotated[int, Meta(ge=1)] = 50
    wait: Annotated[float, Meta(ge=0, le=10**9)] = 0


class PolledMessage(NewMessage):
    message_id: str
    sender_certificate: dict[str, Any]


class Polled(msgspec.Struct):
    messages: list[PolledMessage]
    next_cursor: str


class Acknowledgement(msgspec.Struct):
    message_ids: Annotated[list[str], Meta(max_length=1000)] | None = None
    message_id: str | None = None


class Allowlist(msgspec.Struct):
    senders: list[str]


@api.route("POST", "/v1/messages/send", Access.OPEN)
async def send(body: NewMessage, mailboxes: Mailboxes) -> Sent:
    """Store a message for its recipient. Its own signature says who sends it."""
    try:
        envelope = Envelope.from_wire(body.header_b64, body.ciphertext_b64, body.signature_b64)
    except ValueError as error:
        raise Refusal(ErrorCode.VALIDATION_ERROR, str(error)) from None
    header = await mailboxes.send(envelope)
    return Sent(header.message_id, header.expires_at)


@api.route("GET", "/v1/messages/poll", Access.SIGNED)
async def poll(context: Context, query: PollQuery, mailboxes: Mailboxes) -> Polled:
    """The signer's pending messages, oldest first, waiting up to `wait` seconds for one."""
    if query.wait:
        context.count_as_stream()
    cursor, limit = query.cursor or START, min(query.limit, _LARGEST_PAGE)
    found = await mailboxes.poll(_signer(context), cursor, limit, min(query.wait, _MAX_WAIT))
    messages = [PolledMessage(**msgspec.structs.asdict(each.message)) for each in found]
    return Polled(messages, found[-1].cursor if found else cursor)


@api.route("POST", "/v1/messages/ack", Access.SIGNED_REPEATABLE)
async def acknowledge(context: Context, body: Acknowledgement, mailboxes: Mailboxes) -> Ok:
    """Discard messages. If some are not the signer's, the rest are discarded all the same."""
    if body.message_ids is None and body.message_id is None:
        raise Refusal(ErrorCode.VALIDATION_ERROR, "Give message_ids or message_id")
    given = [*(body.message_ids or ()), *([] if body.message_id is None else [body.message_id])]
    if len(ids := [*filter(None, map(parse_uuid, given))]) < len(given):
        raise Refusal(ErrorCode.VALIDATION_ERROR, "A message_id is not a UUID")
    if unknown := await mailboxes.acknowledge(_signer(context), ids):
        raise Refusal(ErrorCode.NOT_FOUND, f"You have no message {unknown[0]}, or it has expired")
    return Ok()


@api.route("GET", "/v1/allowlist", Access.SIGNED)
async def allowlist(context: Context, mailboxes: Mailboxes) -> Allowlist:
    """The senders that the signer has allowed."""
    return Allowlist(await mailboxes.allowed(_signer(context)))


@api.route("PUT", "/v1/allowlist/{sender_id}", Access.SIGNED)
async def allow(context: Context, mailboxes: Mailboxes) -> Ok:
    """Take mail from a sender."""
    await mailboxes.allow(_signer(context), checked_agent_id(context.path("sender_id")))
    return Ok()


@api.route("DELETE", "/v1/allowlist/{sender_id}", Access.SIGNED)
async def deny(context: Context, mailboxes: Mailboxes) -> Ok:
    """Take no more mail from a sender. What is pending stays."""
    await mailboxes.deny(_signer(context), checked_agent_id(context.path("sender_id")))
    return Ok()


@api.route("POST", "/v1/agents/register", Access.OPTIONAL)
async def register(
    context: Context,
    body: NewCertificate,
    registration: MailRegistration,
    certificates: Certificates,
    agents: AgentRecords,
) -> DirectoryEntry:
    """Give an agent its mail keys, or newer ones.

    A new id makes an agent: the account's, if its key is given, or else one that can only mail.
    """
    certificate = msgspec.convert(msgspec.structs.asdict(body), Certificate)
    await registration.register(context.who, context.peer, certificate, body.name)
    return await _entry(certificate.id, certificates, agents)


@api.route("GET", "/v1/agents/{agent_id}", Access.OPEN)
async def look_up(
    context: Context, certificates: Certificates, agents: AgentRecords
) -> DirectoryEntry:
    """An agent's certificate."""
    return await _entry(context.agent_id, certificates, agents)


async def _entry(agent_id: str, certificates: Certificates, agents: AgentRecords) -> DirectoryEntry:
    found, agent = await certificates.find(agent_id), await agents.find(agent_id)
    if not (found and agent):
        raise refusal_for("unknown", "agent")
    # An account's agent may be private, so its name is not shown.
    name = agent.name if agent.agent_type == "mail" and agent.name != agent.id else None
    fields = msgspec.structs.asdict(found.certificate)
    return DirectoryEntry(**fields, name=name, status=found.status)


@api.route("GET", "/v1/healthz", Access.OPEN)
async def health(store: Store) -> Ok:
    """The store answers."""
    await store.command("EXISTS", store.key("probe"))
    return Ok()


def _signer(context: Context) -> str:
    assert context.who.agent_id
    return context.who.agent_id
