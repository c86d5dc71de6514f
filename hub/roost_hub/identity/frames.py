"""Carries out the NIP frames that are sent to the hub, by HTTP or on a socket."""

import asyncio

from roost_hub.accounts.principal import Principal
from roost_hub.agents.presence import Presence
from roost_hub.agents.records import AgentRecords
from roost_hub.identity.dossiers import Dossiers
from roost_hub.identity.enrolments import Enrolments
from roost_hub.inbox.certificates import CONFIRMED_FOR
from roost_protocol.nip import frames
from roost_protocol.nip.errors import Fault, NipError
from roost_protocol.nip.verification import EVERY_SERIAL, Revocation


class IdentityFrames:
    def __init__(
        self, dossiers: Dossiers, enrolments: Enrolments, agents: AgentRecords, presence: Presence
    ) -> None:
        self._dossiers = dossiers
        self._enrolments = enrolments
        self._agents = agents
        self._presence = presence

    async def apply(self, frame: frames.Frame, sender: Principal) -> None:
        """Raises NipError. A signed frame counts whoever brings it."""
        verifier = await self._dossiers.verifier_for(frame.nids())
        match frame:
            case frames.Ident():
                verifier.check_ident(frame)
                await self._dossiers.file(frame, verifier)
            case frames.Trust() | frames.Alpha2Trust():
                verifier.check_trust(frame)
                await self._dossiers.file(frame, verifier)
            case frames.Crl():
                await self._revoke_all(verifier.check_crl(frame))
            case frames.Revoke():
                await self._revoke_all(verifier.check_revoke(frame))
                frame.check_reason()
            case frames.Alpha2Revoke():
                await self._revoke_for(sender, frame.nid)
            case _:
                raise NipError(Fault.UNTRUSTED_ISSUER, "An alpha.2 Ident can only open a socket")

    async def _revoke_for(self, sender: Principal, nid: str) -> None:
        agent_id, enrolment = await self._enrolments.holding(nid)
        agent = await self._agents.find(agent_id) if agent_id else None
        if not (agent and enrolment and (sender.manages(agent) or sender.only_agent == agent.id)):
            message = "An unsigned Revoke is taken only from the agent, its owner or the operator"
            raise NipError(Fault.UNAUTHORIZED_ISSUER, message)
        await self._revoke_all([Revocation(nid, enrolment.revoker)])

    async def _revoke_all(self, revocations: list[Revocation]) -> None:
        for revocation in revocations:
            await self._revoke(revocation)
        await asyncio.sleep(CONFIRMED_FOR)

    async def _revoke(self, revocation: Revocation) -> None:
        """An agent that is left with no certificate is revoked itself. Safe to repeat."""
        await self._dossiers.revoke(revocation)
        nid, issuer, serial = revocation
        agent_id, enrolment = await self._enrolments.holding(nid)
        if not (agent_id and enrolment):
            return
        is_whole = serial == EVERY_SERIAL
        speaks_for_it = issuer in (enrolment.issuer, enrolment.revoker) or (
            is_whole and not enrolment.issuer and frames.domain_of(issuer) == frames.domain_of(nid)
        )
        if not speaks_for_it:
            return
        verifier = await self._dossiers.verifier_for([nid])
        remaining = [each for each in verifier.dossiers[nid].idents if each.issued_by == issuer]
        if is_whole or not any(map(verifier.stands, remaining)):
            await self._presence.cut_off(agent_id, for_good=True)
        else:
            await self._presence.cut_off(agent_id, enrolment.login_name(serial))
