"""Signalling routes, with which a caller and an agent set up a direct connection."""

from typing import Annotated, Any

import msgspec

from roost_hub.accounts.principal import PLATFORM
from roost_hub.core.fields import ClientId, EndUser, Identifier, matching
from roost_hub.features.files.ice import ice_servers
from roost_hub.features.files.routing import SignalFrame
from roost_hub.features.files.signalling import Buffered, Signalling
from roost_hub.features.files.transfers import Transfers
from roost_hub.web.access import Access, HttpCredentials
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import PLATFORM_ERRORS, RELAY_ERRORS
from roost_protocol.frames import IceServer, Label, RtcSignal, RtcSignalRelay
from roost_protocol.transfers import HTTP_CALLER, Signal

api = Api(PLATFORM_ERRORS, "Files")
relay_api = Api(RELAY_ERRORS, "Files")

# Agents use this as a file name.
TransferId = Annotated[str, matching("(?![.-])[A-Za-z0-9_.:-]{1,128}", "1 to 128 of A-Za-z0-9_.:-")]


class NewSignal(msgspec.Struct):
    """Either `transfer_id` and `signal_type`, or `session_id` and, unless it polls, `signal`."""

    transfer_id: TransferId | None = None
    signal_type: Label | None = None
    payload: str = ""
    session_id: Label | None = None
    signal: Any = None

    def __post_init__(self) -> None:
        if not (self.transfer_id and self.signal_type) and not self.session_id:
            raise ValueError("Object missing required field `transfer_id` or `signal_type`")

    def frame(self) -> RtcSignal | RtcSignalRelay:
        if self.transfer_id and self.signal_type:
            return RtcSignalRelay(self.transfer_id, HTTP_CALLER, self.signal_type, self.payload)
        return RtcSignal(session_id=self.session_id, signal=self.signal)


class CallersSignal(NewSignal):
    """An upload goes to the partition that a call with these two fields would have."""

    parent_request_id: Identifier | None = None
    end_user: EndUser | None = None


class PlatformSignal(NewSignal):
    client_id: ClientId | None = None
    ice_servers: tuple[IceServer, ...] | None = None


class Signals(msgspec.Struct):
    signals: list[Buffered]
    ok: bool = True


class CallersSignals(Signals, kw_only=True):
    ice_servers: tuple[IceServer, ...]
    through_hub: bool
    """Whether the agent can also move the files through the hub."""


class TurnCredentials(msgspec.Struct, rename="camel"):
    """Shaped as a browser's RTCConfiguration."""

    ice_servers: tuple[IceServer, ...]
    ttl: int


@relay_api.route("POST", "/api/rtc-signal/{agent_id}", Access.PLATFORM)
async def relay_signal(context: Context, body: PlatformSignal, signalling: Signalling) -> Signals:
    """Send an agent a signal as it is, and collect the agent's for that transfer."""
    frame = msgspec.structs.replace(body.frame(), ice_servers=body.ice_servers)
    if isinstance(frame, RtcSignalRelay):
        # Without a client id, stock agents unpack into the owner's project itself.
        default = PLATFORM if frame.signal_type == Signal.PREPARE_UPLOAD else None
        frame = msgspec.structs.replace(frame, client_id=body.client_id or default)
    if not _is_poll(frame):
        await signalling.send_unchanged(context.who, context.agent_id, frame)
    return Signals(await signalling.collect(context.who, context.agent_id, frame))


@api.route(
    "POST",
    "/api/agents/{agent_id}/rtc-signal",
    Access.USER_OR_PLATFORM,
    headers=("X-Caller-Agent-Id",),
)
async def signal(
    context: Context,
    body: CallersSignal,
    signalling: Signalling,
    transfers: Transfers,
    credentials: HttpCredentials,
) -> CallersSignals:
    """Send an agent a signal as its caller, and collect the agent's for that transfer."""
    who = await credentials.as_calling_agent(context.who, context.request.headers)
    agent_id, frame = context.agent_id, body.frame()
    await signalling.check_access(who, agent_id)
    through_hub = await transfers.can_go_through_hub(agent_id)
    if not _is_poll(frame):
        await signalling.send(who, agent_id, frame, body.parent_request_id, body.end_user)
    return CallersSignals(
        await signalling.collect(who, agent_id, frame),
        ice_servers=ice_servers(context.settings, who.require_caller_id()),
        through_hub=through_hub,
    )


@api.route("GET", "/api/turn-credentials", Access.USER_OR_PLATFORM)
async def turn_credentials(context: Context) -> TurnCredentials:
    """The operator's STUN and TURN servers, with credentials that last `ttl` seconds."""
    context.response_headers["Cache-Control"] = "no-store"
    servers = ice_servers(context.settings, context.who.require_caller_id())
    return TurnCredentials(servers, int(context.settings.turn_lifetime))


def _is_poll(frame: SignalFrame) -> bool:
    return (
        frame.signal is None if isinstance(frame, RtcSignal) else frame.signal_type == Signal.POLL
    )
