"""What an agent asks for over its socket: finding and calling agents, signals and NIP frames."""

import dataclasses
import uuid

import msgspec

from roost_hub.accounts.policy import Action, Capability, Policy
from roost_hub.calls.service import CallService
from roost_hub.calls.spec import AgentSession, CallSpec
from roost_hub.connections.actor import Actor, AgentRequest, NipFrame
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

_MAX_PER_SOCKET = 100


class AgentRequests:
    def __init__(
        self,
        calls: CallService,
        directory: Directory,
        identity_frames: IdentityFrames,
        signalling: Signalling,
        policy: Policy,
        settings: Settings,
        background: Background,
    ) -> None:
        self._calls = calls
        self._directory = directory
        self._identity_frames = identity_frames
        self._signalling = signalling
        self._policy = policy
        self._settings = settings
        self._background = background

    def start(self, actor: Actor, request: AgentRequest) -> None:
        chosen_id = request.call_id if isinstance(request, frames.CallAgent) else None
        request_id = chosen_id or str(uuid.uuid4())
        if request_id in actor.requests:
            return  # It repeats one that is in progress.
        if len(actor.requests) >= _MAX_PER_SOCKET:
            message = f"A socket may have {_MAX_PER_SOCKET} requests of its own open"
            _refuse(actor, request, request_id, Refusal(ErrorCode.TOO_MANY_REQUESTS, message))
            return
        actor.requests[request_id] = lambda: None
        self._background.spawn(self._run(actor, request, request_id))

    async def _run(self, actor: Actor, request: AgentRequest, request_id: str) -> None:
        try:
            match request:
                case NipFrame(payload):
                    await self._apply(actor, payload)
                case frames.RtcSignal():
                    if request.target_agent_id not in (None, HTTP_CALLER):
                        await self._check_capability(actor, nip.MAY_CALL)
                    await self._signalling.from_socket(
                        actor.who, actor.agent_id, actor.instance, request
                    )
                case frames.CallAgent():
                    await self._check_capability(actor, nip.MAY_CALL)
                    await self._call(actor, request, request_id)
                case frames.DiscoverAgents():
                    await self._check_capability(actor, nip.MAY_DISCOVER)
                    await self._discover(actor, request)
        except Refusal as refusal:
            _refuse(actor, request, request_id, refusal)
        finally:
            del actor.requests[request_id]

    async def _check_capability(self, actor: Actor, name: str) -> None:
        if not await self._policy.can(actor.who, Action.USE_CAPABILITY, Capability(name)):
            missing = f"NIP-CERT-CAPABILITY-MISSING: this needs {name}"
            cause = missing if actor.who.user_id else "An agent with no account may only mail"
            raise Refusal(ErrorCode.FORBIDDEN, cause)

    async def _apply(self, actor: Actor, payload: bytes) -> None:
        # Whatever key it logged in with, a socket can revoke only its own agent.
        who, encoding = dataclasses.replace(actor.who, only_agent=actor.agent_id), JSON
        try:
            frame, encoding = nip.decode(payload)
            await self._identity_frames.apply(frame, who)
        except NipError as error:
            actor.link.send(framing.pack(framing.ERROR, error.frame(), encoding), binary=True)

    async def _discover(self, actor: Actor, search: frames.DiscoverAgents) -> None:
        facet = facet_for(search.capability)
        listings, _ = await self._directory.page(
            actor.who, facet, online=False, offset=0, limit=search.limit
        )
        found = tuple(
            frames.FoundAgent(agent.id, agent.name, agent.agent_type, agent.capabilities, is_online)
            for agent, is_online in listings
        )
        actor.send(frames.DiscoverAgentsResult(found))

    async def _call(self, actor: Actor, frame: frames.CallAgent, call_id: str) -> None:
        spec = self._spec_for(frame, call_id)
        try:
            started = await self._calls.start(actor.who, spec)
        except Refusal as refusal:
            if refusal.code != ErrorCode.CONFLICT:
                raise
            # Agents that number their calls choose the same ids.
            spec = msgspec.structs.replace(spec, request_id=None, session=AgentSession(None))
            started = await self._calls.start(actor.who, spec)
        sink = FrameSink(actor, call_id)
        reader = self._calls.event_reader(started.handle, lambda events: events, sink)
        actor.requests[call_id] = reader.stop
        if actor.closed:
            reader.stop()
        try:
            await self._calls.serve(reader, hangup_cancels=True)
        finally:
            sink.close()

    def _spec_for(self, frame: frames.CallAgent, request_id: str) -> CallSpec:
        target_id, task = parse_uuid(frame.target_agent_id), frame.task_description
        if target_id is None:
            raise Refusal(ErrorCode.INVALID_AGENT_ID, "target_agent_id is not a UUID")
        if not task:
            raise Refusal(ErrorCode.INVALID_MESSAGE, "task_description is empty")
        if len(task.encode()) > (limit := self._settings.max_body_bytes):
            message = f"task_description is larger than {limit} bytes (ROOST_MAX_BODY_BYTES)"
            raise Refusal(ErrorCode.PAYLOAD_TOO_LARGE, message)
        return CallSpec(
            agent_id=target_id,
            content=task,
            session=AgentSession(frame.call_id),
            request_id=request_id if request_id.isprintable() else None,
            parent_id=frame.parent_request_id,
            with_files=frame.with_files,
        )


def _refuse(actor: Actor, request: AgentRequest, request_id: str, refusal: Refusal) -> None:
    metrics.refusals.add(refusal.code)
    if isinstance(request, frames.CallAgent):
        actor.send(frames.CallAgentError(request_id, refusal.code, refusal.message))
    else:
        actor.send(frames.Error(refusal.code, refusal.message))
