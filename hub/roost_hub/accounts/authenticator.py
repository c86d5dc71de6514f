"""The one authenticator: from any kind of credential to a principal.

Every principal that it gives has passed the checks for expiry and revocation, both of the
credential and of the agent that the principal acts as.
"""

import asyncio
import dataclasses
import hmac
from typing import NamedTuple

import msgspec

from roost_hub.accounts.browsers import SignIn
from roost_hub.accounts.jwt_login import JwtLogin
from roost_hub.accounts.policy import Action, Policy
from roost_hub.accounts.principal import ANONYMOUS, Principal, ProvenKey, SavedPrincipal
from roost_hub.accounts.tokens import Tokens
from roost_hub.accounts.users import Users
from roost_hub.agents.presence import Presence
from roost_hub.agents.records import AgentRecord, AgentRecords
from roost_hub.core.clock import now_ms
from roost_hub.core.errors import NotAuthenticated, Refusal
from roost_hub.core.settings import Settings
from roost_protocol.codes import ErrorCode


class KeyOfRevokedAgent(NotAuthenticated):
    def __init__(self) -> None:
        super().__init__("The key's agent has been revoked")


class AgentRevoked(Refusal):
    """A good credential was used to act as an agent that is revoked for good."""

    def __init__(self) -> None:
        super().__init__(ErrorCode.FORBIDDEN, "The agent has been revoked")


class NotYourAgent(Refusal):
    def __init__(self) -> None:
        super().__init__(ErrorCode.FORBIDDEN, "The calling agent is not one that you may act as")


class BrowserPrincipals(NamedTuple):
    """A browser can be an account and the operator at once. Their rights stay separate."""

    account: Principal = ANONYMOUS
    operator: Principal = ANONYMOUS


class Authenticator:
    def __init__(
        self,
        users: Users,
        tokens: Tokens,
        agents: AgentRecords,
        presence: Presence,
        policy: Policy,
        settings: Settings,
    ) -> None:
        self._users = users
        self._tokens = tokens
        self._agents = agents
        self._presence = presence
        self._policy = policy
        self._jwt = JwtLogin(settings, users) if settings.jwt_secret or settings.jwks_url else None
        self._platform_secret = settings.platform_secret.encode()

    def platform(self, secret: bytes) -> Principal | None:
        """None unless `secret` is the platform secret."""
        is_right = hmac.compare_digest(secret, self._platform_secret)
        return Principal(is_platform=True) if is_right else None

    async def on_behalf_of(self, platform: Principal, id_or_login: str) -> Principal | None:
        """The platform, acting for a user. None if there is no such user."""
        user = await self._users.find(id_or_login) if platform.is_platform else None
        return dataclasses.replace(platform, user_id=user.id) if user else None

    async def token(self, secret: str, *, with_platform_secret: bool = False) -> Principal:
        """For a key or a JWT. Raises NotAuthenticated."""
        token = await self._tokens.authenticate(secret)
        if token is None and self._jwt and secret.count(".") == 2:
            token = await self._jwt.authenticate(secret.strip())
        if token is None:
            raise NotAuthenticated("The token is unknown, expired or revoked")
        if token.agent_id and await self._presence.is_revoked(token.agent_id):
            raise KeyOfRevokedAgent
        return Principal(
            is_platform=with_platform_secret,
            user_id=token.user_id,
            only_agent=token.agent_id,
            agent_id=token.agent_id,
            is_agent=token.agent_id is not None,
            key_hash=token.hash,
            key_is_stored=not token.external,
            expires_at=token.expires_at,
        )

    async def proven_key(self, key: ProvenKey) -> Principal:
        """For a signed request, or a socket's login by key. Raises NotAuthenticated."""
        agent, is_revoked = await self._agent(key.agent_id)
        if agent is None or is_revoked:
            raise NotAuthenticated("The agent has been revoked or deleted")
        return Principal(
            user_id=agent.owner_id,
            only_agent=agent.id,
            agent_id=agent.id,
            is_agent=True,
            key_hash=key.name,
            proven_key=key,
        )

    async def browser(self, sign_in: SignIn | None) -> BrowserPrincipals:
        """For what a cookie or a sign-in link stands for. A part that has lapsed is anonymous."""
        if sign_in is None:
            return BrowserPrincipals()
        account = Principal(
            user_id=sign_in.user_id, key_hash=sign_in.key_hash, expires_at=sign_in.expires_at
        )
        holds = sign_in.user_id and await self.is_still_valid(account)
        return BrowserPrincipals(
            account if holds else ANONYMOUS, Principal(is_platform=sign_in.is_operator)
        )

    async def acting_as(self, who: Principal, agent_id: str) -> tuple[Principal, AgentRecord]:
        """`who`, acting as an agent that it manages. Raises NotYourAgent or AgentRevoked."""
        agent, is_revoked = await self._agent(agent_id)
        if not (agent and await self._policy.can(who, Action.MANAGE_AGENT, agent)):
            raise NotYourAgent
        if is_revoked:
            raise AgentRevoked
        return dataclasses.replace(who, agent_id=agent.id), agent

    async def socket(self, token: str, agent_id: str) -> Principal:
        """For a socket's login by token. Raises as `token` and `acting_as` do."""
        who, _ = await self.acting_as(await self.token(token), agent_id)
        return dataclasses.replace(who, is_agent=True)

    async def relayed_agent(self, platform: Principal, agent_id: str) -> Principal:
        """The agent that the platform calls as, with the rights of that agent's owner."""
        _, agent = await self.acting_as(platform, agent_id)
        if not agent.owner_id:
            raise NotYourAgent
        return Principal(user_id=agent.owner_id, agent_id=agent.id, is_agent=True)

    async def is_still_valid(self, who: Principal) -> bool:
        """Check again the credential of a socket or a browser, which outlast their login."""
        if who.proven_key and who.proven_key.is_still_valid:
            return await who.proven_key.is_still_valid()
        has_expired = who.expires_at is not None and who.expires_at <= now_ms()
        return not has_expired and not await self._tokens.is_revoked(who.key_hash)

    async def restore(self, saved: SavedPrincipal) -> Principal | None:
        """None if its key has expired or been revoked, or the agent that it acts as is gone.

        A JWT's expiry does not count: it is meant to be shorter than the work that it starts.
        """
        if saved.key_hash and await self._tokens.is_revoked(saved.key_hash):
            return None
        if saved.agent_id:
            agent, is_revoked = await self._agent(saved.agent_id)
            if agent is None or is_revoked:
                return None
        return Principal(**msgspec.structs.asdict(saved))

    async def _agent(self, agent_id: str) -> tuple[AgentRecord | None, bool]:
        """Its record, and whether it is revoked for good."""
        return await asyncio.gather(
            self._agents.find(agent_id), self._presence.is_revoked(agent_id)
        )
