"""The actors of this node, kept in step with presence in the store."""

import asyncio
import contextlib
import secrets
import time
from collections import Counter, defaultdict
from typing import get_args

import msgspec

from roost_hub.accounts.authenticator import Authenticator
from roost_hub.accounts.tokens import Tokens
from roost_hub.agents.presence import Presence, PresenceRecord
from roost_hub.calls.hosted import HostedCalls
from roost_hub.calls.hosting import Hosting
from roost_hub.connections.actor import Actor, Credentials, Handlers
from roost_hub.connections.link import Link
from roost_hub.core import metrics
from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal, StoreUnavailable
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import Evict, Follow, Forward, Refresh
from roost_hub.store.client import Store
from roost_protocol.codes import CloseCode, ErrorCode

_AgentMessage = Evict | Follow | Forward | Refresh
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
        self.actors: dict[str, Actor] = {}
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
        metrics.agents_online.set_function(lambda: len(self.actors))
        for kind in get_args(_AgentMessage):
            bus.handle(kind, self._on_message)
        bus.on_missed(self._renew_all)
        store.on_recovery(self._renew_all)

    @property
    def idle(self) -> bool:
        return not (self.actors or self._admitting or self._retiring)

    def serving(self, agent_id: str) -> Actor | None:
        """The agent's actor, if it is here and not about to be replaced."""
        return None if agent_id in self._admitting else self.actors.get(agent_id)

    def calls_of(self, agent_id: str) -> HostedCalls | None:
        return actor.calls if (actor := self.serving(agent_id)) else None

    async def admit(self, link: Link, credentials: Credentials, handlers: Handlers) -> Actor:
        agent_id = credentials.agent_id
        record = self._presence_record(credentials)
        still_held = (credentials.frame.resume or ()) if record.resumes else ()
        self._admitting[agent_id] += 1
        try:
            if credentials.who.key_is_stored:
                await self._tokens.note_login(credentials.who.key_hash, agent_id)
            takeover = await self._presence.claim(agent_id, record, still_held)
            if not takeover.conn:
                raise Refusal(ErrorCode.CONFLICT, "A later login has replaced this one")
            actor = Actor(link, credentials, record, takeover.conn, self, handlers, self._hosting)
            self._evict(agent_id, takeover.conn, CloseCode.REPLACED)
            if self.actors.setdefault(agent_id, actor) is actor:
                actor.welcome(takeover, frozenset(still_held))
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

    def _presence_record(self, credentials: Credentials) -> PresenceRecord:
        frame, now = credentials.frame, now_ms()
        instance = frame.instance_id if credentials.version >= 3 else None
        return PresenceRecord(
            node=self._bus.node,
            instance=instance or secrets.token_hex(8),
            resumes=bool(instance),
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

    def tick(self) -> None:
        now = time.monotonic()
        for actor in list(self.actors.values()):
            actor.tick(now)

    def _renew_all(self) -> None:
        """After a break, when presence may have been lost and messages missed."""
        for actor in self.actors.values():
            actor.renewed_at = 0

    def renew(self, actor: Actor) -> None:
        self._background.spawn(self._renew(actor))

    async def _renew(self, actor: Actor) -> None:
        renewal = await self._presence.renew(actor.agent_id, actor.calls.conn, actor.presence)
        if renewal.superseded:
            _close(actor, CloseCode.REVOKED if renewal.revoked else CloseCode.REPLACED)
        elif not actor.closed:
            actor.calls.reconcile(renewal.open_calls)
            await self._recheck_credential(actor)
        elif renewal.restored:  # The renewal ran after the release, and undid it.
            await self._presence.release(actor.agent_id, actor.calls.conn, may_resume=True)

    async def _recheck_credential(self, actor: Actor) -> None:
        if not await self._authenticator.is_still_valid(actor.who):
            _close(actor, CloseCode.REVOKED)

    def retire(self, actor: Actor, *, may_resume: bool) -> None:
        if self.actors.get(actor.agent_id) is actor:
            del self.actors[actor.agent_id]
        actor.calls.close(may_resume=may_resume)
        self._retiring += 1
        self._background.spawn(self._release(actor, may_resume))

    async def _release(self, actor: Actor, may_resume: bool) -> None:
        agent_id, conn = actor.agent_id, actor.calls.conn
        try:
            while True:
                with contextlib.suppress(StoreUnavailable):
                    if await actor.calls.flush_and_forget():
                        return await self._presence.release(agent_id, conn, may_resume=may_resume)
                await asyncio.sleep(_STORE_RETRY_DELAY)
        finally:
            self._retiring -= 1

    def _on_message(self, message: _AgentMessage) -> None:
        agent_id = message.agent_id if isinstance(message, Evict | Forward) else message.call[0]
        actor = self.actors.get(agent_id)
        if agent_id in self._admitting:
            self._deferred[agent_id].append(message)
        elif isinstance(message, Evict):
            self._evict(agent_id, message.conn, message.code)
        elif actor is None:
            return
        elif isinstance(message, Forward):
            actor.send(message.frame)
        elif isinstance(message, Follow) and (call := actor.calls.calls.get(message.call[1])):
            self._hosting.serve(call, message)
        else:
            actor.calls.refresh(message.call[1])

    def _evict(self, agent_id: str, newer_conn: int, code: int) -> None:
        actor = self.actors.get(agent_id)
        if actor and actor.calls.conn < newer_conn:
            _close(actor, code)


def _close(actor: Actor, code: int) -> None:
    actor.close(code, _CLOSE_REASONS[code])
