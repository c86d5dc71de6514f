"""What spans users, tokens and the sockets that hold them."""

import asyncio

from roost_hub.accounts.jwt_login import JwtLogin
from roost_hub.accounts.tokens import Prefix, Token, Tokens
from roost_hub.accounts.users import User, Users
from roost_hub.agents.presence import Presence, PresenceRecord
from roost_hub.core.errors import Refusal


class Accounts:
    def __init__(
        self, users: Users, tokens: Tokens, presence: Presence, jwt: JwtLogin | None
    ) -> None:
        self.users = users
        self.tokens = tokens
        self._presence = presence
        self._jwt = jwt

    async def authenticate(self, secret: str) -> Token | None:
        token = await self.tokens.authenticate(secret)
        if token is None and self._jwt and secret.count(".") == 2:
            return await self._jwt.authenticate(secret.strip())
        return token

    async def create(self, user: User, prefix: Prefix) -> str:
        """Store a new user, and return their first token."""
        # The token comes first: nobody knows it yet, and no failure leaves a user without one.
        token, secret = await self.tokens.issue(user.id, prefix)
        try:
            await self.users.add(user)
        except Refusal:
            await self.revoke(token)
            raise
        return secret

    async def revoke(self, token: Token) -> None:
        """Unlisting comes last, so that a revocation that failed half-way can be repeated."""
        await self.tokens.mark_revoked(token)
        agent_ids = await self.tokens.agents_ever_logged_in(token.hash)
        await asyncio.gather(*(self._presence.cut_off(each, token.hash) for each in agent_ids))
        await self.tokens.unlist(token)

    async def revoke_keys_of(self, user_id: str, agent_id: str) -> None:
        for token in await self.tokens.of_user(user_id):
            if token.agent_id == agent_id:
                await self.revoke(token)

    async def connected_agents(self, token_hash: str) -> dict[str, PresenceRecord]:
        agent_ids = await self.tokens.agents_ever_logged_in(token_hash)
        records = await asyncio.gather(*(self._presence.find(each) for each in agent_ids))
        return {
            agent_id: record
            for agent_id, record in zip(agent_ids, records, strict=True)
            if record and record.token_hash == token_hash
        }
