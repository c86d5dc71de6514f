"""Connect tickets: a short-lived URL that is exchanged, once, for one agent's key."""

import secrets

import msgspec

from roost_hub.accounts.tokens import Prefix, Tokens, hash_token
from roost_hub.agents.presence import Presence
from roost_hub.agents.records import AgentRecord, AgentRecords
from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal
from roost_hub.store.client import Store
from roost_protocol.codes import ErrorCode

_LIFETIME_MS = 15 * 60 * 1000


class _Ticket(msgspec.Struct):
    agent_id: str
    prefix: Prefix
    issuer_hash: str
    """The hash of the key that issued the ticket. Revoking that key makes the ticket invalid."""


class Tickets:
    def __init__(
        self, store: Store, tokens: Tokens, agents: AgentRecords, presence: Presence
    ) -> None:
        self._store = store
        self._tokens = tokens
        self._agents = agents
        self._presence = presence

    async def issue(self, agent_id: str, prefix: Prefix, issuer_hash: str) -> tuple[str, int]:
        """The ticket, and when it expires."""
        ticket = "ct_" + secrets.token_hex(24)
        record = msgspec.json.encode(_Ticket(agent_id, prefix, issuer_hash))
        await self._store.command("SET", self._key(ticket), record, "PX", _LIFETIME_MS)
        return ticket, now_ms() + _LIFETIME_MS

    async def redeem(self, ticket: str) -> tuple[AgentRecord, str]:
        """The agent, and its new key."""
        if record := await self._store.command("GET", self._key(ticket)):
            found = msgspec.json.decode(record, type=_Ticket)
            agent = await self._agents.find(found.agent_id)
            if agent and not await self._is_void(found):
                # The key comes first, so that a failure to make it does not spend the ticket.
                name = f"ticket for {agent.name}"
                token, secret = await self._tokens.issue(
                    agent.owner_id, found.prefix, name, agent.id
                )
                if await self._store.command("DEL", self._key(ticket)):
                    return agent, secret
                await self._tokens.mark_revoked(token)
                await self._tokens.unlist(token)
        raise Refusal(ErrorCode.NOT_FOUND, "The ticket has been used or has expired")

    async def _is_void(self, ticket: _Ticket) -> bool:
        issuer_is_revoked = await self._tokens.is_revoked(ticket.issuer_hash)
        return issuer_is_revoked or await self._presence.is_revoked(ticket.agent_id)

    def _key(self, ticket: str) -> str:
        return self._store.key(f"ticket:{hash_token(ticket)}")
