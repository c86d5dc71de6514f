"""Carries out the NIP frames that are sent to the hub, by HTTP or on a socket."""

import asyncio

from roost_hub.accounts.agent_service import AgentService
from roost_hub.accounts.policy import Action
from roost_hub.accounts.principal import Principal
from roost_hub.agents.presence import CONFIRMED_FOR, Presence
from roost_hub.features.identity.certificate_store import CertificateStore
from roost_hub.features.identity.enrolments import Enrolment, Enrolments
from roost_protocol.nip import frames
from roost_protocol.nip.errors import Fault, NipError
from roost_protocol.nip.verification import EVERY_SERIAL, Revocation


class IdentityFrames:
    def __init__(
        self,
        certificate_store: CertificateStore,
        enrolments: Enrolments,
        agents: AgentService,
        presence: Presence,
    ) -> None:
        self._certificate_store = certificate_store
        self._enrolments = enrolments
        self._agents = agents
        self._presence = presence

    async def apply(self, frame: frames.Frame, sender: Principal) -> list[str]:
        """Returns the agents that hold the NIDs that it revokes. Raises NipError.

        A signed frame is applied no matter who sends it.
        """
        verifier = await self._certificate_store.verifier_for(frame.nids())
        match frame:
            case frames.Ident():
                verifier.check_ident(frame)
                await self._certificate_store.file(frame, verifier)
            case frames.Trust() | frames.Alpha2Trust():
                verifier.check_trust(frame)
                await self._certificate_store.file(frame, verifier)
            case frames.Crl():
                return await self._revoke_all(verifier.check_crl(frame))
            case frames.Revoke():
                agent_ids = await self._revoke_all(verifier.check_revoke(frame))
                frame.check_reason()
                return agent_ids
            case frames.Alpha2Revoke():
                return await self._revoke_for(sender, frame.nid)
            case _:
                raise NipError(Fault.UNTRUSTED_ISSUER, "An alpha.2 Ident can only open a socket")
        return []

    async def _revoke_for(self, sender: Principal, nid: str) -> list[str]:
        agent_id, enrolment = await self._enrolments.holding(nid)
        agent = agent_id and await self._agents.find(sender, Action.REVOKE_AGENT, agent_id)
        if not (agent and enrolment):
            message = "An unsigned Revoke is taken only from the agent, its owner or the operator"
            raise NipError(Fault.UNAUTHORIZED_ISSUER, message)
        return await self._revoke_all([Revocation(nid, enrolment.revoker)])

    async def _revoke_all(self, revocations: list[Revocation]) -> list[str]:
        agent_ids = {await self._revoke(each) for each in revocations}
        await asyncio.sleep(CONFIRMED_FOR)
        return sorted(filter(None, agent_ids))

    async def _revoke(self, revocation: Revocation) -> str | None:
        """Returns the agent that holds the NID, if any."""
        agent_id, enrolment = await self._enrolments.holding(revocation.nid)
        # Disconnect the agent before recording the revocation. A retry after a failure then still
        # disconnects it, while a replay of a recorded revocation does not.
        if agent_id and enrolment and await self._ends_identity(enrolment, revocation):
            await self._presence.cut_off(agent_id, for_good=True)
        await self._certificate_store.revoke(revocation)
        is_one_serial = revocation.serial != EVERY_SERIAL
        if agent_id and enrolment and is_one_serial and revocation.issuer == enrolment.issuer:
            await self._presence.cut_off(agent_id, enrolment.login_name(revocation.serial))
        return agent_id

    async def _ends_identity(self, enrolment: Enrolment, revocation: Revocation) -> bool:
        verifier = await self._certificate_store.verifier_for([enrolment.nid])
        if revocation in (known := verifier.records[enrolment.nid].revocations):
            return False
        had_some = enrolment.valid_certificates(verifier)
        known.add(revocation)
        lost_its_last = had_some and not enrolment.valid_certificates(verifier)
        return bool(lost_its_last) or enrolment.is_revoked(verifier)
