"""Tells the operator's platform when agents come and go."""

import msgspec

from roost_hub.agents.slots import Fact, StatusChanged
from roost_hub.core.clock import iso
from roost_hub.store.outbound.queue import Delivery, OutboundQueue


class StatusWebhook:
    def __init__(self, url: str, outbound: OutboundQueue) -> None:
        self._url = url
        self._outbound = outbound

    async def on_fact(self, agent_id: str, fact_id: str, fact: Fact) -> None:
        if isinstance(fact, StatusChanged) and self._url:
            body = {
                "event": "agent.online" if fact.online else "agent.offline",
                "agent_id": agent_id,
                "online": fact.online,
                "at": iso(fact.at),
            }
            delivery = Delivery(fact_id, self._url, msgspec.json.encode(body))
            await self._outbound.add(delivery, lane=f"status:{agent_id}")
