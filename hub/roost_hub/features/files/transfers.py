"""The caller's side of a transfer through the hub."""

from roost_hub.accounts.principal import Principal
from roost_hub.agents.presence import Presence
from roost_hub.core.errors import Refusal
from roost_hub.features.files.pipes import End, Pipe, Pipes
from roost_hub.features.files.signalling import Signalling, no_such_transfer
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import RtcSignalRelay
from roost_protocol.transfers import CAPABILITY, HTTP_CALLER, Signal


class Transfers:
    def __init__(self, signalling: Signalling, pipes: Pipes, presence: Presence) -> None:
        self._signalling = signalling
        self._pipes = pipes
        self._presence = presence

    async def can_go_through_hub(self, agent_id: str) -> bool:
        instances = await self._presence.connected(agent_id)
        return bool(instances) and all(CAPABILITY in each.capabilities for each in instances)

    async def open(self, who: Principal, agent_id: str, transfer_id: str, agent_end: End) -> Pipe:
        """Open a pipe, and send the agent the ticket with which it joins as `agent_end`."""
        await self._signalling.check_access(who, agent_id)
        if not await self._signalling.exists(who, agent_id, transfer_id):
            raise no_such_transfer()
        if any(CAPABILITY not in i.capabilities for i in await self._presence.connected(agent_id)):
            raise Refusal(ErrorCode.CONFLICT, "The agent moves files only over a direct path")
        pipe = await self._pipes.open(who.require_caller_id(), agent_end)
        try:
            signal = RtcSignalRelay(transfer_id, HTTP_CALLER, Signal.THROUGH_HUB, pipe.ticket)
            await self._signalling.send_unchanged(who, agent_id, signal)
        except Refusal:
            await pipe.close()
            raise
        return pipe
