"""The actors of this node, kept in step with presence in the store."""

import asyncio
import contextlib
import secrets
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import get_args

import msgspec

from roost_hub.accounts.tokens import Tokens
from roost_hub.agents.presence import Presence, PresenceRecord
from roost_hub.calls.hosting import Hosting
from roost_hub.connections.actor import Actor, Credentials, Errand
from roost_hub.connections.link import Link
from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal, StoreUnavailable
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import Evict, Follow, Forward, Refresh
from roost_protocol.codes import CloseCode, ErrorCode

_Order = Evict | Follow | Forward | Refresh
_CLOSE_REASONS: dict[int, str] = {
    CloseCode.REPLACED: "Replaced by new connection",
    CloseCode.REVOKED: "Token revoked",
}
_STORE_RETRY_DELAY = 0.2


class ConnectionRegistry:
    run_errand: Callable[[Actor, Errand], None]
    push_mail: Callable[[Actor], None]
    """These two are set once the parts that need the roster exist."""

    def __init__(self, presence: Presence, tokens: Tokens, hosting: Hosting, bus: Bus) -> None:
        self.actors: dict[str, Actor] = {}
        self.draining = False
        self._presence = presence
        self._tokens = tokens
        self._hosting = hosting
        self._background = hosting.background
        self._bus = bus
        self._retiring = 0
        # Other nodes can learn of a login before its actor exists. Their orders wait for it.
        self._admitting: Counter[str] = Counter()
        self._deferred: defaultdict[str, list[_Order]] = defaultdict(list)
        for kind in get_args(_Order):
            bus.handle(kind, self._obey)
        bus.on_missed.append(self.renew_all)

    @property
    def idle(self) -> bool:
        return not (self.actors or self._admitting or self._retiring)

    def serving(self, agent_id: str) -> Actor | None:
        """The agent's actor, if it is here and not about to be replaced."""
        return None if agent_id in self._admitting else self.actors.get(agent_id)

    def refuse_if_draining(self) -> None:
        if self.draining:
            raise Refusal(ErrorCode.AGENT_UNAVAILABLE, "This node is shutting down", retry_after=1)

    async def admit(self, link: Link, credentials: Credentials) -> Actor:
        agent_id = credentials.agent_id
        record = self._presence_record(credentials)
        still_held = (credentials.frame.resume or ()) if record.resumes else ()
        self._admitting[agent_id] += 1
        try:
            await self._tokens.note_login(credentials.token, agent_id)
            takeover = await self._presence.claim(agent_id, record, still_held)
            if not takeover.conn:
                raise Refusal(ErrorCode.CONFLICT, "This login has been overtaken")
            actor = Actor(link, credentials, record, takeover.conn, self, self._hosting)
            self._evict(agent_id, takeover.conn, CloseCode.REPLACED)
            if self.actors.setdefault(agent_id, actor) is actor:
                actor.welcome(takeover, frozenset(still_held))
                if actor.version >= 3 and "inbox" in credentials.frame.capabilities:
                    self.push_mail(actor)
                # A revocation between the check and the claim found no socket to close.
                self._background.spawn(self._recheck_token(actor))
            else:
                _dismiss(actor, CloseCode.REPLACED)
            return actor
        finally:
            self._admitting[agent_id] -= 1
            if not self._admitting[agent_id]:
                del self._admitting[agent_id]
                for order in self._deferred.pop(agent_id, ()):
                    self._obey(order)

    def _presence_record(self, credentials: Credentials) -> PresenceRecord:
        frame, now = credentials.frame, now_ms()
        instance = frame.instance_id if credentials.version >= 3 else None
        return PresenceRecord(
            node=self._bus.node,
            instance=instance or secrets.token_hex(8),
            resumes=bool(instance),
            attempt=frame.attempt,
            version=credentials.version,
            user_id=credentials.token.user_id,
            own_key=bool(credentials.token.agent_id),
            token_hash=credentials.token.hash,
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

    def renew_all(self) -> None:
        """After a break, when presence may have been lost and orders missed."""
        for actor in self.actors.values():
            actor.renewed_at = 0

    def renew(self, actor: Actor) -> None:
        self._background.spawn(self._renew(actor))

    async def _renew(self, actor: Actor) -> None:
        renewal = await self._presence.renew(actor.agent_id, actor.calls.conn, actor.presence)
        if renewal.superseded:
            _dismiss(actor, CloseCode.REVOKED if renewal.revoked else CloseCode.REPLACED)
        elif not actor.closed:
            actor.calls.reconcile(renewal.open_calls)
            await self._recheck_token(actor)
        elif renewal.restored:  # It overtook the release, and undid it.
            await self._presence.release(actor.agent_id, actor.calls.conn, may_resume=True)

    async def _recheck_token(self, actor: Actor) -> None:
        if actor.key_rights:
            is_revoked = not await actor.key_rights.still_hold()
        else:
            is_revoked = await self._tokens.is_revoked(actor.presence.token_hash)
        if is_revoked:
            _dismiss(actor, CloseCode.REVOKED)

    def retire(self, actor: Actor, *, may_resume: bool) -> None:
        if self.actors.get(actor.agent_id) is actor:
            del self.actors[actor.agent_id]
        actor.calls.wind_up(may_resume=may_resume)
        self._retiring += 1
        self._background.spawn(self._release(actor, may_resume))

    async def _release(self, actor: Actor, may_resume: bool) -> None:
        agent_id, conn = actor.agent_id, actor.calls.conn
        try:
            while True:
                with contextlib.suppress(StoreUnavailable):
                    if await actor.calls.hand_back():
                        return await self._presence.release(agent_id, conn, may_resume=may_resume)
                await asyncio.sleep(_STORE_RETRY_DELAY)
        finally:
            self._retiring -= 1

    def _obey(self, order: _Order) -> None:
        agent_id = order.agent_id if isinstance(order, Evict | Forward) else order.call[0]
        actor = self.actors.get(agent_id)
        if agent_id in self._admitting:
            self._deferred[agent_id].append(order)
        elif isinstance(order, Evict):
            self._evict(agent_id, order.conn, order.code)
        elif actor is None:
            return
        elif isinstance(order, Forward):
            actor.send(order.frame)
        elif isinstance(order, Follow) and (call := actor.calls.calls.get(order.call[1])):
            self._hosting.serve(call, order)
        else:
            actor.calls.refresh(order.call[1])

    def _evict(self, agent_id: str, newer_conn: int, code: int) -> None:
        actor = self.actors.get(agent_id)
        if actor and actor.calls.conn < newer_conn:
            _dismiss(actor, code)


def _dismiss(actor: Actor, code: int) -> None:
    actor.close(code, _CLOSE_REASONS[code])
