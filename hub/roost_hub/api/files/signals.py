"""Routes by which a caller and an agent find a direct path."""

from typing import Annotated, Any

import msgspec

from roost_hub.api.relay.calls import ClientId
from roost_hub.calls.model import PLATFORM
from roost_hub.core.fields import matching
from roost_hub.features.files.ice import ice_servers
from roost_hub.features.files.signalling import Buffered, transfer_of, vouched_for
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import PLATFORM_ERRORS, RELAY_ERRORS
from roost_protocol.frames import IceServer, Label, RtcSignal, RtcSignalRelay
from roost_protocol.transfers import CAPABILITY, HTTP_CALLER, Signal

api = Api(PLATFORM_ERRORS)
relay_api = Api(RELAY_ERRORS)

# Agents make a file name of this.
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


async def _exchange(context: Context, frame: RtcSignal | RtcSignalRelay) -> list[Buffered]:
    signalling, agent_id, caller = context.hub.signalling, context.agent_id, context.who.caller
    is_poll = (
        frame.signal is None if isinstance(frame, RtcSignal) else frame.signal_type == Signal.POLL
    )
    if not is_poll:
        await signalling.to_agent(agent_id, caller, frame)
    return await signalling.drain(agent_id, transfer_of(frame), caller)


@relay_api.route("POST", "/api/rtc-signal/{agent_id}", Access.PLATFORM)
async def relay_signal(context: Context, body: PlatformSignal) -> Signals:
    """Send an agent a signal as it is, and collect the agent's for that transfer."""
    frame = msgspec.structs.replace(body.frame(), ice_servers=body.ice_servers)
    if isinstance(frame, RtcSignalRelay):
        # Without one, stock agents unpack into the owner's project itself.
        default = PLATFORM if frame.signal_type == Signal.PREPARE_UPLOAD else None
        frame = msgspec.structs.replace(frame, client_id=body.client_id or default)
    return Signals(await _exchange(context, frame))


@api.route("POST", "/api/agents/{agent_id}/rtc-signal", Access.USER_OR_PLATFORM)
async def signal(context: Context, body: NewSignal) -> CallersSignals:
    """Send an agent a signal as its caller, and collect the agent's for that transfer."""
    hub, caller, frame = context.hub, context.who.caller, body.frame()
    await hub.signalling.check_reach(context.who, context.agent_id)
    servers, presence = ice_servers(hub.settings, caller), await hub.presence.find(context.agent_id)
    if isinstance(frame, RtcSignalRelay):
        frame = vouched_for(frame, caller, hub.settings)
    else:
        frame = msgspec.structs.replace(frame, ice_servers=servers)
    through_hub = presence is not None and CAPABILITY in presence.capabilities
    return CallersSignals(
        await _exchange(context, frame), ice_servers=servers, through_hub=through_hub
    )


@api.route("GET", "/api/turn-credentials", Access.USER_OR_PLATFORM)
async def turn_credentials(context: Context) -> TurnCredentials:
    """The operator's STUN and TURN servers, with credentials that last `ttl` seconds."""
    settings, context.response_headers["Cache-Control"] = context.hub.settings, "no-store"
    return TurnCredentials(ice_servers(settings, context.who.caller), int(settings.turn_lifetime))
