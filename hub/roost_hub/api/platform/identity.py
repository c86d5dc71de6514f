"""Routes for NIP identities."""

from datetime import datetime
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from roost_hub.accounts.agent_service import AgentService
from roost_hub.agents.presence import Presence
from roost_hub.core.errors import Refusal
from roost_hub.features.identity.enrolments import Enrolment, Enrolments
from roost_hub.features.identity.frames import IdentityFrames
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.body import read_body
from roost_hub.web.responses import PLATFORM_ERRORS, Success
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import Label
from roost_protocol.nip import frames, framing, signing
from roost_protocol.nip.errors import Fault, NipError
from roost_protocol.signatures import enrolment_statement, verifies

api = Api(PLATFORM_ERRORS, "Identity")

_IDENTITY = "/api/developer/agents/{agent_id}/identity"


class NewEnrolment(msgspec.Struct):
    nid: str
    pub_key: Label
    proof: str
    """The key's signature over the enrolment, since a certificate is no secret."""
    ident: dict[str, Any] | None = None
    capabilities: Annotated[tuple[Label, ...], Meta(max_length=64)] = frames.HUB_CAPABILITIES
    expires_at: Annotated[datetime, Meta(tz=True)] | None = None

    def __post_init__(self) -> None:
        frames.domain_of(self.nid)
        signing.parse_key(self.pub_key)


class EnrolmentView(msgspec.Struct):
    nid: str
    pub_key: str
    issuer: str | None
    capabilities: list[str]
    expires_at: datetime | None
    error: str | None
    """Why it cannot log in now, if it cannot."""


class Applied(Success, kw_only=True):
    agents_affected: int
    """How many agents here hold a NID that it revokes."""


@api.route("PUT", _IDENTITY, Access.ACCOUNT)
async def enrol(
    context: Context,
    body: NewEnrolment,
    agents: AgentService,
    enrolments: Enrolments,
    presence: Presence,
) -> EnrolmentView:
    """Give an agent a NID and its key: on an issuer's word with `ident`, or else on the owner's."""
    agent = await agents.managed(context.who, context.agent_id)
    ident = frames.parse(body.ident) if body.ident else None
    if ident is not None and not isinstance(ident, frames.Ident):
        raise NipError(Fault.MALFORMED, "ident is not an Ident of the current form; leave it out")
    key, proof = signing.parse_key(body.pub_key), signing.parse_signature(body.proof)
    if not verifies(key, proof, enrolment_statement(agent.id, body.nid)):
        raise NipError(Fault.SIGNATURE_INVALID, "proof is not that key's signature for this agent")
    enrolment = Enrolment(
        nid=body.nid,
        pub_key=body.pub_key,
        issuer=ident.issued_by if ident else None,
        capabilities=frozenset(body.capabilities),
        expires_at=body.expires_at,
    )
    await enrolments.enrol(agent.id, enrolment, ident)
    return await _view(agent.id, enrolments, presence)


@api.route("GET", _IDENTITY, Access.USER_OR_PLATFORM)
async def show_enrolment(
    context: Context, agents: AgentService, enrolments: Enrolments, presence: Presence
) -> EnrolmentView:
    """An agent's identity, and the rights that it gives now."""
    agent = await agents.managed(context.who, context.agent_id)
    return await _view(agent.id, enrolments, presence)


@api.route("DELETE", _IDENTITY, Access.ACCOUNT)
async def remove_enrolment(
    context: Context, agents: AgentService, enrolments: Enrolments
) -> Success:
    """Take an agent's identity away, without revoking the agent."""
    await enrolments.remove((await agents.managed(context.who, context.agent_id)).id)
    return Success()


async def _view(agent_id: str, enrolments: Enrolments, presence: Presence) -> EnrolmentView:
    if not (found := await enrolments.find(agent_id)):
        raise Refusal(ErrorCode.NOT_FOUND, "The agent has no identity enrolled")
    view = EnrolmentView(found.nid, found.pub_key, found.issuer, [], found.expires_at, None)
    try:
        if await presence.is_revoked(agent_id):
            raise NipError(Fault.REVOKED, "The agent has been revoked")
        capabilities, ident = await enrolments.rights(agent_id, found, None)
    except NipError as error:
        view.error = str(error)
        return view
    view.capabilities = sorted(capabilities)
    view.expires_at = min(
        filter(None, (found.expires_at, ident.expires_at if ident else None)), default=None
    )
    return view


@api.route("POST", "/api/identity/frames", Access.OPTIONAL, raw_body="application/json")
async def submit_frame(context: Context, identity_frames: IdentityFrames) -> Applied:
    """Take an Ident, Trust or Revoke frame or a CRL: as JSON, or with its binary header."""
    data = await read_body(context.request, context.settings)
    frame, _ = frames.decode(data)
    if len(data) > framing.PAYLOAD_CAP + 8 and not isinstance(frame, frames.Crl):
        raise NipError(Fault.PAYLOAD_TOO_LARGE, f"A frame may have {framing.PAYLOAD_CAP} bytes")
    return Applied(agents_affected=len(await identity_frames.apply(frame, context.who)))
