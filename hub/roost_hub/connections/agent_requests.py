"""What an agent asks for over its socket: finding and calling agents, signals and NIP frames."""

import uuid

from roost_hub.accounts.principal import Principal
from roost_hub.calls.agent_calls import agent_call
from roost_hub.calls.engine import CallEngine
from roost_hub.calls.formats import Plain
from roost_hub.calls.model import NewCall
from roost_hub.calls.service import Gate
from roost_hub.connections.actor import Actor, Errand, NipFrame
from roost_hub.connections.frame_sink import FrameSink
from roost_hub.core import metrics
from roost_hub.core.background import Background
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.features.directory.index import Directory, facet_for
from roost_hub.features.files.signalling import Signalling
from roost_hub.features.identity.frames import IdentityFrames
from roost_protocol import frames
from roost_protocol.codes import ErrorCode
from roost_protocol.documents import JSON
from roost_protocol.ids import parse_uuid
from roost_protocol.nip import frames as nip
from roost_protocol.nip import framing
from roost_protocol.nip.errors import NipError
from roost_protocol.transfers import HTTP_CALLER

_MOST_PER_SOCKET = 100


class Errands:
    def __init__(
        self,
        gate: Gate,
        engine: CallEngine,
        directory: Directory,
        identity_frames: IdentityFrames,
        signalling: Signalling,
        settings: Settings,
        background: Background,
    ) -> None:
        self._gate = gate
        self._engine = engine
        self._directory = directory
        self._identity_frames = identity_frames
        self._signalling = signalling
        self._settings = settings
        self._background = background

    def run(self, actor: Actor, errand: Errand) -> None:
        errand_id = getattr(errand, "call_id", None) or str(uuid.uuid4())
        if errand_id in actor.errands:
            return  # A repeat of one that is in hand.
        if len(actor.errands) >= _MOST_PER_SOCKET:
            message = f"A socket may have {_MOST_PER_SOCKET} requests of its own open"
            _refuse(actor, errand, errand_id, Refusal(ErrorCode.TOO_MANY_REQUESTS, message))
            return
        actor.errands[errand_id] = lambda: None
        self._background.spawn(self._run(actor, errand, errand_id))

    async def _run(self, actor: Actor, errand: Errand, errand_id: str) -> None:
        only_agent = actor.agent_id if actor.presence.own_key else None
        who = Principal(user_id=actor.presence.user_id, only_agent=only_agent)
        try:
            if isinstance(errand, NipFrame):
                await self._apply(actor, Principal(only_agent=actor.agent_id), errand.payload)
            elif isinstance(errand, frames.RtcSignal):
                if errand.target_agent_id not in (None, HTTP_CALLER):
                    _check_may(actor, nip.MAY_CALL)
                await self._signalling.from_agent(actor.agent_id, who, errand)
            elif isinstance(errand, frames.CallAgent):
                _check_may(actor, nip.MAY_CALL)
                await self._call(actor, who, errand, errand_id)
            else:
                _check_may(actor, nip.MAY_DISCOVER)
                await self._discover(actor, who, errand)
        except Refusal as refusal:
            _refuse(actor, errand, errand_id, refusal)
        finally:
            del actor.errands[errand_id]

    async def _apply(self, actor: Actor, who: Principal, payload: bytes) -> None:
        encoding = JSON
        try:
            frame, encoding = nip.decode(payload)
            await self._identity_frames.apply(frame, who)
        except NipError as error:
            actor.link.send(framing.pack(framing.ERROR, error.frame(), encoding), binary=True)

    async def _discover(self, actor: Actor, who: Principal, search: frames.DiscoverAgents) -> None:
        facet = facet_for(search.capability)
        listings, _ = await self._directory.page(
            who, facet, online=False, offset=0, limit=search.limit
        )
        found = tuple(
            frames.FoundAgent(agent.id, agent.name, agent.agent_type, agent.capabilities, is_online)
            for agent, is_online in listings
        )
        actor.send(frames.DiscoverAgentsResult(found))

    async def _call(
        self, actor: Actor, who: Principal, order: frames.CallAgent, call_id: str
    ) -> None:
        call = self._checked_call(actor, order, call_id)
        try:
            await self._gate.start(who, call, order.parent_request_id)
        except Refusal as refusal:
            if refusal.code != ErrorCode.CONFLICT:
                raise
            # Agents that number their calls choose the same ids.
            call = self._checked_call(actor, order, str(uuid.uuid4()))
            await self._gate.start(who, call, order.parent_request_id)
        reader = self._engine.reader(call.key, 0, Plain(), FrameSink(actor, call_id))
        actor.errands[call_id] = reader.stop
        if actor.closed:
            reader.stop()
        try:
            await self._engine.serve(reader, hangup_cancels=True)
        finally:
            await reader.sink.finish()

    def _checked_call(self, actor: Actor, order: frames.CallAgent, call_id: str) -> NewCall:
        target_id, task = parse_uuid(order.target_agent_id), order.task_description
        if target_id is None:
            raise Refusal(ErrorCode.INVALID_AGENT_ID, "target_agent_id is not a UUID")
        if not task:
            raise Refusal(ErrorCode.INVALID_MESSAGE, "task_description is empty")
        if len(task.encode()) > (limit := self._settings.max_body_bytes):
            message = f"task_description is larger than {limit} bytes (ROOST_MAX_BODY_BYTES)"
            raise Refusal(ErrorCode.PAYLOAD_TOO_LARGE, message)
        return agent_call(
            actor.presence.user_id,
            actor.agent_id,
            target_id,
            call_id,
            task,
            with_files=order.with_files,
        )


def _check_may(actor: Actor, capability: str) -> None:
    if not actor.presence.user_id:
        raise Refusal(ErrorCode.FORBIDDEN, "An agent with no account may only mail")
    granted = actor.key_rights.capabilities if actor.key_rights else None
    if granted is not None and capability not in granted:
        raise Refusal(ErrorCode.FORBIDDEN, f"NIP-CERT-CAPABILITY-MISSING: this needs {capability}")


def _refuse(actor: Actor, errand: Errand, errand_id: str, refusal: Refusal) -> None:
    metrics.refusals.add(refusal.code)
    if isinstance(errand, frames.CallAgent):
        actor.send(frames.CallAgentError(errand_id, refusal.code, refusal.message))
    else:
        actor.send(frames.Error(refusal.code, refusal.message))
