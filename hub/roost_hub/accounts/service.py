"""What involves users, their tokens and the sockets that logged in with those, together."""

import asyncio

from roost_hub.accounts.inputs import NewUser
from roost_hub.accounts.principal import Principal
from roost_hub.accounts.tokens import Prefix, Token, Tokens
from roost_hub.accounts.users import User, Users
from roost_hub.agents.instances import Instance
from roost_hub.agents.presence import Presence
from roost_hub.agents.records import AgentRecord
from roost_hub.core.errors import Refusal
from roost_protocol.codes import ErrorCode


class Accounts:
    def __init__(self, users: Users, tokens: Tokens, presence: Presence) -> None:
        self._users = users
        self._tokens = tokens
        self._presence = presence

    async def create(self, new: NewUser) -> tuple[User, str]:
        """Store a new user. Returns the user, and the secret of their first token."""
        return await self.add(new.user(), new.token_prefix)

    async def add(self, user: User, prefix: Prefix) -> tuple[User, str]:
        # The token comes first: nobody knows it yet, and no failure leaves a user without one.
        token, secret = await self._tokens.issue(user.id, prefix)
        try:
            await self._users.add(user)
        except Refusal:
            await self.revoke(token)
            raise
        return user, secret

    async def own_token(self, who: Principal, token_id: str) -> Token:
        if token := await self._tokens.find(who.user_id, token_id.lower()):
            return token
        raise Refusal(ErrorCode.NOT_FOUND, "You have no such token")

    async def revoke(self, token: Token) -> None:
        """Also closes the sockets that logged in with it."""
        await self._tokens.mark_revoked(token)
        agent_ids = await self._tokens.agents_ever_logged_in(token.hash)
        await asyncio.gather(*(self._presence.cut_off(each, token.hash) for each in agent_ids))
        await self._tokens.unlist(token)  # Last, so that a revocation that failed can be repeated.

    async def revoke_keys_of(self, agent: AgentRecord) -> None:
        for token in await self._tokens.of_user(agent.owner_id):
            if token.agent_id == agent.id:
                await self.revoke(token)

    async def forget_logins_of(self, agent: AgentRecord) -> None:
        await self._tokens.forget_logins(agent.owner_id, agent.id)

    async def connected_agents(self, token_hash: str) -> dict[str, Instance]:
        """For each agent that is connected with the token, one of the instances that are."""
        agent_ids = await self._tokens.agents_ever_logged_in(token_hash)
        found = await asyncio.gather(*map(self._presence.connected, agent_ids))
        return {
            agent_id: instance
            for agent_id, instances in zip(agent_ids, found, strict=True)
            for instance in instances
            if instance.token_hash == token_hash
        }
