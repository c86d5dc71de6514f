"""Tells the operator's platform when agents come and go."""

import orjson

from roost_hub.agents.slots import StatusChanged
from roost_hub.core.clock import iso
from roost_hub.store.outbound.queue import Delivery, OutboundQueue
from roost_hub.store.outbox import Envelope, Outbox


class StatusWebhook:
    def __init__(self, url: str, outbox: Outbox, outbound: OutboundQueue) -> None:
        self._url = url
        self._outbound = outbound
        if url:
            outbox.subscribe(StatusChanged, self._enqueue)

    async def _enqueue(self, envelope: Envelope[StatusChanged]) -> None:
        event_id, agent_id, change = envelope
        body = {
            "event": "agent.online" if change.online else "agent.offline",
            "agent_id": agent_id,
            "online": change.online,
            "at": iso(change.at),
        }
        delivery = Delivery(event_id, self._url, orjson.dumps(body))
        await self._outbound.add(delivery, lane=f"status:{agent_id}")
