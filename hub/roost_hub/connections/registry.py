"""The actors of this node, kept in step with presence in the store."""

import asyncio
import contextlib
import secrets
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import get_args

import msgspec

from roost_hub.accounts.authenticator import Authenticator
from roost_hub.accounts.tokens import Tokens
from roost_hub.agents.instances import Instance
from roost_hub.agents.presence import Presence, Takeover
from roost_hub.calls.hosted import HostedCalls
from roost_hub.calls.hosting import Hosting
from roost_hub.connections.actor import Actor, Credentials, Handlers
from roost_hub.connections.link import Link
from roost_hub.core import metrics
from roost_hub.core.clock import now_ms, to_ms
from roost_hub.core.errors import Refusal, StoreUnavailable
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import Evict, Follow, Forward, Refresh, Wake
from roost_hub.store.client import Store
from roost_protocol.codes import CloseCode, ErrorCode

_AgentMessage = Evict | Follow | Forward | Refresh | Wake
_CLOSE_REASONS: dict[int, str] = {
    CloseCode.REPLACED: "Replaced by new connection",
    CloseCode.REVOKED: "Token revoked",
}
_STORE_RETRY_DELAY = 0.2


class ConnectionRegistry:
    def __init__(
        self,
        presence: Presence,
        tokens: Tokens,
        authenticator: Authenticator,
        hosting: Hosting,
        store: Store,
        bus: Bus,
    ) -> None:
        self._actors: dict[str, tuple[Actor, ...]] = {}
        self._authenticator = authenticator
        self._presence = presence
        self._tokens = tokens
        self._hosting = hosting
        self._background = hosting.background
        self._bus = bus
        self._retiring = 0
        # Other nodes can learn of a login before its actor exists. Their messages wait for it.
        self._admitting: Counter[str] = Counter()
        self._deferred: defaultdict[str, list[_AgentMessage]] = defaultdict(list)
        metrics.agents_online.set_function(lambda: len(self._actors))
        for kind in get_args(_AgentMessage):
            bus.handle(kind, self._on_message)
        bus.on_missed(self._renew_all)
        store.on_recovery(self._renew_all)

    def __iter__(self) -> Iterator[Actor]:
        """Goes through a copy, so actors may be closed meanwhile."""
        return iter([actor for actors in self._actors.values() for actor in actors])

    @property
    def idle(self) -> bool:
        return not (self._actors or self._admitting or self._retiring)

    def serving(self, agent_id: str) -> tuple[Actor, ...]:
        """The agent's actors on this node; none while a login might replace them."""
        return () if agent_id in self._admitting else self._actors.get(agent_id, ())

    def calls_of(self, agent_id: str) -> list[HostedCalls]:
        return [actor.calls for actor in self.serving(agent_id)]

    async def admit(self, link: Link, credentials: Credentials, handlers: Handlers) -> Actor:
        agent_id, frame = credentials.agent_id, credentials.frame
        instance = self._instance_for(credentials)
        still_held = (frame.resume or ()) if instance.resumes else ()
        self._admitting[agent_id] += 1
        try:
            if credentials.who.key_is_stored:
                await self._tokens.note_login(credentials.who.key_hash, agent_id)
            takeover = await self._presence.claim(agent_id, instance, still_held)
            if takeover.status != "claimed":
                raise self._refusal(takeover)
            instance.conn, instance.position = takeover.conn, takeover.position
            actor = Actor(link, credentials, instance, self, handlers, self._hosting)
            if self._add(actor):
                actor.welcome(takeover, frozenset(still_held), frame.features)
                # A revocation between the check and the claim found no socket to close.
                self._background.spawn(self._recheck_credential(actor))
            else:
                _close(actor, CloseCode.REPLACED)
            return actor
        finally:
            self._admitting[agent_id] -= 1
            if not self._admitting[agent_id]:
                del self._admitting[agent_id]
                for message in self._deferred.pop(agent_id, ()):
                    self._on_message(message)

    def _refusal(self, takeover: Takeover) -> Refusal:
        if takeover.status == "stale":
            return Refusal(ErrorCode.CONFLICT, "A later login has replaced this one")
        limit = f"{self._hosting.settings.max_replicas} replicas (ROOST_MAX_REPLICAS)"
        return Refusal(ErrorCode.TOO_MANY_REQUESTS, f"The agent already has {limit}")

    def _add(self, actor: Actor) -> bool:
        """Close the actors that `actor` replaces. False if a later login has replaced it."""
        for other in self._actors.get(actor.agent_id, ()):
            if actor.instance.replaces(other.instance):
                _close(other, CloseCode.REPLACED)
        others = self._actors.get(actor.agent_id, ())
        if any(other.instance.replaces(actor.instance) for other in others):
            return False
        self._actors[actor.agent_id] = (*others, actor)
        return True

    def _instance_for(self, credentials: Credentials) -> Instance:
        frame, now = credentials.frame, now_ms()
        instance = Instance(
            id=secrets.token_hex(8),
            node=self._bus.node,
            resumes=False,
            attempt=frame.attempt,
            version=credentials.version,
            user_id=credentials.who.user_id,
            own_key=bool(credentials.who.only_agent),
            token_hash=credentials.who.key_hash,
            agent_type=frame.agent_type,
            capabilities_json=msgspec.json.encode(frame.capabilities).decode(),
            connected_at=now,
            last_heartbeat=now,
            report_status=bool(self._hosting.settings.status_webhook_url),
        )
        if credentials.version >= 3:
            instance.id, instance.resumes = (
                frame.instance_id or instance.id,
                bool(frame.instance_id),
            )
            instance.replica, instance.max_calls = frame.replica, frame.max_calls or 0
            instance.prefetch, instance.draining = frame.prefetch or 0, frame.draining
            instance.resume_within_ms = to_ms(frame.resume_within or 0)
        return instance

    def tick(self) -> None:
        now = time.monotonic()
        for actor in self:
            actor.tick(now)

    def _renew_all(self) -> None:
        """After a break, when presence may have been lost and messages missed."""
        for actor in self:
            actor.renewed_at = 0

    def renew(self, actor: Actor) -> None:
        self._background.spawn(self._renew(actor))

    async def _renew(self, actor: Actor) -> None:
        renewal = await self._presence.renew(actor.agent_id, actor.instance)
        if renewal.superseded:
            _close(actor, CloseCode.REVOKED if renewal.revoked else CloseCode.REPLACED)
        elif not actor.closed:
            actor.calls.reconcile(renewal.begun_calls)
            await self._recheck_credential(actor)
        elif renewal.restored:  # The renewal ran after the release, and undid it.
            await self._presence.release(
                actor.agent_id, actor.instance, may_resume=actor.may_resume
            )

    async def _recheck_credential(self, actor: Actor) -> None:
        if not await self._authenticator.is_still_valid(actor.who):
            _close(actor, CloseCode.REVOKED)

    def retire(self, actor: Actor) -> None:
        others = tuple(each for each in self._actors.pop(actor.agent_id, ()) if each is not actor)
        if others:
            self._actors[actor.agent_id] = others
        actor.calls.close(may_resume=actor.may_resume)
        self._retiring += 1
        self._background.spawn(self._release(actor))

    async def _release(self, actor: Actor) -> None:
        try:
            while True:
                with contextlib.suppress(StoreUnavailable):
                    if await actor.calls.flush_and_forget():
                        return await self._presence.release(
                            actor.agent_id, actor.instance, may_resume=actor.may_resume
                        )
                await asyncio.sleep(_STORE_RETRY_DELAY)
        finally:
            self._retiring -= 1

    def _on_message(self, message: _AgentMessage) -> None:
        agent_id = message.call[0] if isinstance(message, Follow | Refresh) else message.agent_id
        if agent_id in self._admitting:
            self._deferred[agent_id].append(message)
        elif isinstance(message, Follow | Refresh):
            self._on_call_message(message)
        else:
            for actor in self._actors.get(agent_id, ()):
                if actor.instance.id == message.instance_id:
                    _on_instance_message(actor, message)

    def _on_call_message(self, message: Follow | Refresh) -> None:
        call = self._hosting.live.get(message.call)
        if isinstance(message, Refresh):
            if call:
                self._hosting.writer.write(call)
        elif call:
            self._hosting.serve(call, message)
        else:
            self._background.spawn(self._serve_once_begun(message))

    async def _serve_once_begun(self, request: Follow) -> None:
        """A reader can learn of a call before this node has fetched it."""
        await asyncio.gather(*(each.intake.look() for each in self.calls_of(request.call[0])))
        if call := self._hosting.live.get(request.call):
            self._hosting.serve(call, request)


def _on_instance_message(actor: Actor, message: Evict | Forward | Wake) -> None:
    if isinstance(message, Wake):
        actor.wake()
    elif isinstance(message, Forward):
        actor.send(message.frame)
    elif actor.instance.conn < message.conn:
        _close(actor, message.code)


def _close(actor: Actor, code: int) -> None:
    actor.close(code, _CLOSE_REASONS[code])
