"""Giving an agent its mail keys."""

from roost_hub.accounts.policy import Action, Peer, Policy
from roost_hub.accounts.principal import Principal
from roost_hub.accounts.signin import SignInLimits
from roost_hub.accounts.signup import SignUp
from roost_hub.agents.records import AgentRecord, AgentRecords
from roost_hub.core.errors import Refusal
from roost_hub.features.mail.certificates import Certificates, check_certificate
from roost_protocol.certificates import Certificate
from roost_protocol.codes import ErrorCode


class MailRegistration:
    def __init__(
        self,
        certificates: Certificates,
        agents: AgentRecords,
        signup: SignUp,
        policy: Policy,
        limits: SignInLimits,
    ) -> None:
        self._certificates = certificates
        self._agents = agents
        self._signup = signup
        self._policy = policy
        self._limits = limits

    async def register(
        self, who: Principal, peer: Peer, certificate: Certificate, name: str | None
    ) -> None:
        """A new id makes an agent: the principal's account's, or else one that can only mail."""
        await self._limits.count("certify", peer.address)
        await check_certificate(certificate)
        agent = await self._agents.find(certificate.id)
        agent = agent or await self._create_agent(who, peer, certificate.id, name or "")
        may_be_first = await self._policy.can(who, Action.GIVE_FIRST_MAIL_KEY, agent)
        await self._certificates.store(certificate, may_be_first=may_be_first)

    async def _create_agent(
        self, who: Principal, peer: Peer, agent_id: str, name: str
    ) -> AgentRecord:
        owner_id = await self._signup.owner_of_new_agent(who, peer) or ""
        name = "".join(each if " " <= each <= "~" else "?" for each in name.strip())[:100]
        draft = AgentRecord(
            id=agent_id, owner_id=owner_id, name=name or agent_id, agent_type="mail"
        )
        try:
            return await self._agents.create(draft)
        except Refusal as refusal:
            # Another request may have just made it.
            if refusal.code == ErrorCode.CONFLICT and (agent := await self._agents.find(agent_id)):
                return agent
            raise
