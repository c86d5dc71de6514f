"""Making an agent for somebody who may have no account yet."""

from roost_hub.accounts.inputs import Registration
from roost_hub.accounts.policy import Action, Peer, Policy
from roost_hub.accounts.principal import Principal
from roost_hub.accounts.service import Accounts
from roost_hub.accounts.signin import SignInLimits
from roost_hub.accounts.tokens import Tokens
from roost_hub.accounts.users import User, Users
from roost_hub.agents.records import AgentRecord, AgentRecords
from roost_hub.core.errors import Refusal
from roost_protocol.codes import ErrorCode


def needs_account_key() -> Refusal:
    message = "This needs an account's key, not one agent's; `roost login --force` gets one"
    return Refusal(ErrorCode.FORBIDDEN, message)


class SignUp:
    def __init__(
        self,
        accounts: Accounts,
        users: Users,
        tokens: Tokens,
        agents: AgentRecords,
        policy: Policy,
        limits: SignInLimits,
    ) -> None:
        self._accounts = accounts
        self._users = users
        self._tokens = tokens
        self._agents = agents
        self._policy = policy
        self._limits = limits

    async def owner_of_new_agent(self, who: Principal, peer: Peer) -> str | None:
        """The account that `who` manages, or None if it has none but may sign up."""
        if await self._policy.can(who, Action.MANAGE_ACCOUNT):
            return who.user_id
        if not await self._policy.can(who, Action.SIGN_UP, peer):
            message = "Sign-up is closed (ROOST_SIGNUP); ask the hub's operator for an account"
            raise Refusal(ErrorCode.FORBIDDEN, message)
        return None

    async def register(
        self, who: Principal, peer: Peer, new: Registration
    ) -> tuple[AgentRecord, str]:
        """Returns the agent, and a key: the agent's own, or else that of its new account."""
        if who.only_agent:
            raise needs_account_key()
        owner_id, key = await self.owner_of_new_agent(who, peer), None
        if owner_id is None:
            if not who.is_platform:
                await self._limits.count("signup", peer.address)
            user = User(login=await self._users.free_login(new.agent_name))
            owner_id, (_, key) = user.id, await self._accounts.add(user, "ah_")
        agent = await self._agents.create(
            AgentRecord(
                owner_id=owner_id,
                name=new.agent_name,
                agent_type=new.agent_type,
                description=new.description or "",
                capabilities=new.capabilities or (),
            )
        )
        return agent, key or (await self._tokens.issue(owner_id, "ah_", agent.name, agent.id))[1]
