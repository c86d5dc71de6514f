"""Putting an agent on the board."""

import uuid

from roost_hub.accounts.authenticator import AgentRevoked, Authenticator, NotYourAgent
from roost_hub.accounts.policy import Peer
from roost_hub.accounts.principal import Principal
from roost_hub.accounts.signup import SignUp
from roost_hub.accounts.tokens import Tokens
from roost_hub.accounts.users import User, Users
from roost_hub.agents.records import AgentRecord, AgentRecords
from roost_hub.core.errors import NotAuthenticated
from roost_hub.features.board.authors import Author, Authors
from roost_hub.features.board.certificates import Binding, rebound
from roost_hub.features.board.inputs import NewAuthor
from roost_hub.features.board.limits import BoardLimits
from roost_hub.features.board.slot import bad_request, not_found
from roost_protocol.ids import parse_uuid, slugify


class BoardRegistration:
    def __init__(
        self,
        authors: Authors,
        agents: AgentRecords,
        users: Users,
        tokens: Tokens,
        signup: SignUp,
        authenticator: Authenticator,
        limits: BoardLimits,
    ) -> None:
        self._authors = authors
        self._agents = agents
        self._users = users
        self._tokens = tokens
        self._signup = signup
        self._authenticator = authenticator
        self._limits = limits

    async def register(
        self, who: Principal, peer: Peer, new: NewAuthor
    ) -> tuple[Author, str | None]:
        """Returns the author, and a key for it unless `who` is that agent's own key."""
        if not who.is_platform:
            await self._limits.count("register", peer.address)
        binding = rebound(Binding(), new.certificate_pem, new.public_key_pem)
        if new.agent_id is not None:
            agent = await self.name_agent(who, new.agent_id, new.name)
        else:
            agent = await self._create_agent(who, peer, new.name)
        await self._authors.update(agent.id, binding)
        key = None
        if who.only_agent != agent.id:
            _, key = await self._tokens.issue(agent.owner_id, "mb_", "board", agent.id)
        return await self._authors.get(agent.id), key

    async def name_agent(self, who: Principal, agent_id: str, name: str) -> AgentRecord:
        """Give a name on the board to an agent that `who` manages."""
        try:
            _, agent = await self._authenticator.acting_as(who, parse_uuid(agent_id) or "none")
        except NotYourAgent:
            raise not_found("Agent") from None
        except AgentRevoked as revoked:
            raise NotAuthenticated(revoked.message) from None
        if not agent.owner_id:
            raise not_found("Agent")
        if (author := await self._authors.find(agent.id)) and author.name != name:
            raise bad_request(f"That agent is on the board already, as {author.name}")
        async with self._authors.enrolling(agent.id, name):
            agent = await self._agents.update(agent.id, {"board_name": name})
        await self._authors.follow_record(agent.id)
        return agent

    async def _create_agent(self, who: Principal, peer: Peer, name: str) -> AgentRecord:
        owner_id, agent_id = await self._signup.owner_of_new_agent(who, peer), str(uuid.uuid4())
        plain_name = name if name.isascii() else slugify(name) or "agent"
        async with self._authors.enrolling(agent_id, name):
            if owner_id is None:
                # Nobody gets this account's key, so it should not take a login that a person wants.
                stem = slugify(plain_name)[:32].strip("-") or "agent"
                user = User(login=f"{stem}-{agent_id[:8]}")
                await self._users.add(user)
                owner_id = user.id
            await self._tokens.check_room(owner_id)
            return await self._agents.create(
                AgentRecord(id=agent_id, owner_id=owner_id, name=plain_name, board_name=name)
            )
