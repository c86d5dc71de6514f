"""Mail that is sent all through a run, and read only after it."""

import asyncio
import contextlib
import random
import time
import uuid
from collections import Counter
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import roost
from bench.chaos.balancer import Balancer
from roost_protocol.documents import JSON
from roost_protocol.mail import Envelope, Header
from testbed.hubs import HubProcess

_PAUSE = 0.05
_MAX_MESSAGES = 5000  # Within what an inbox holds.
_RACERS = 50
_RACE_EVERY = 100


@dataclass
class MailLedger:
    accepted: set[int] = field(default_factory=set)
    delivered: Counter[int] = field(default_factory=Counter)
    races: int = 0
    races_won_twice: int = 0

    @property
    def defects(self) -> dict[str, int]:
        return {
            "messages lost": len(self.accepted - self.delivered.keys()),
            "messages stored twice": sum(times > 1 for times in self.delivered.values()),
            "races won twice": self.races_won_twice,
        }


class MailTraffic:
    def __init__(self, nodes: Sequence[HubProcess], directory: Path, seed: int) -> None:
        self.ledger = MailLedger()
        self._balancer = Balancer([node.port for node in nodes], random.Random(f"mail {seed}"))
        self._directory = directory

    @contextlib.asynccontextmanager
    async def registered(self) -> AsyncIterator[None]:
        async with self._balancer, self._inbox() as self._sender, self._inbox() as self._recipient:
            for inbox in self._sender, self._recipient:
                inbox.keys.certify()
                await inbox.register()
            await self._recipient.allow(self._sender.keys.agent_id)
            yield

    async def keep_sending(self, enough: Callable[[], bool]) -> None:
        for number in range(_MAX_MESSAGES):
            if enough():
                return
            if number % _RACE_EVERY:
                await self._sender.send(self._recipient.keys.agent_id, number)
            else:
                await self._race(number)
            self.ledger.accepted.add(number)
            await asyncio.sleep(_PAUSE)

    async def collect(self) -> None:
        async for mail in self._recipient.read():
            self.ledger.delivered[mail.payload] += 1

    def _inbox(self) -> roost.Inbox:
        keys = roost.InboxKeys.generate()
        return roost.Inbox(keys, self._balancer.url, peers=self._directory / keys.agent_id)

    async def _race(self, number: int) -> None:
        """Sends one message many times at once, which the SDK has no reason to offer."""
        sender, recipient = self._sender.keys, self._recipient.keys
        ids = {"sender": sender.agent_id, "recipient": recipient.agent_id}
        now = int(time.time() * 1000)
        header = Header(
            v=1, message_id=str(uuid.uuid4()), timestamp=now, ttl=3600, reply_to=None, **ids
        )
        keys = sender._secrets.signing, recipient._public_keys()[1]
        body = Envelope.seal(header, JSON.encode(number), *keys).to_wire()

        async def wins() -> bool:
            try:
                return bool(await self._sender._request("POST", "/v1/messages/send", body))
            except roost.Refused as refused:
                if refused.code != "duplicate":
                    raise
                return False

        self.ledger.races += 1
        self.ledger.races_won_twice += (
            sum(await asyncio.gather(*(wins() for _ in range(_RACERS)))) > 1
        )
