"""Carries out faults, aiming them at calls in flight."""

import asyncio
import logging
import random
import time
from collections import Counter
from collections.abc import Callable, Sequence
from signal import SIGKILL, SIGTERM, Signals
from typing import TypeVar, assert_never

from bench.chaos.agents import Instance
from bench.chaos.balancer import Balancer
from bench.chaos.deployment import Deployment, name_of
from bench.chaos.ledger import CallRecord
from bench.chaos.plan import Fault, Kind
from bench.chaos.traffic import Traffic
from testbed.hubs import HubProcess
from testbed.processes import Service

logger = logging.getLogger(__name__)

T = TypeVar("T")

_PATIENCE = 4  # For a target to turn up, or bytes to tear. After that the fault is skipped.
_POLL_SECONDS = 0.05
_MAX_CALLERS = 8
_CLOCK_STEP_SECONDS = 120  # Less than a signed request's time may differ from the hub's.
_TEARS_TOWARDS_NODE = 0.7  # Of an agent's: its chunks go that way, and its requests the other.


class Injector:
    def __init__(self, deployment: Deployment, traffic: Traffic) -> None:
        self.injected: Counter[Kind] = Counter()
        self.landed: Counter[Kind] = Counter()
        """The faults that hit at least one call in flight."""
        self.calls_hit: set[int] = set()
        self._deployment = deployment
        self._traffic = traffic
        self._stepping = asyncio.Lock()
        self._replacing: set[Instance] = set()

    async def inject(self, fault: Fault) -> None:
        """Returns once any process that it stopped is running again."""
        rng = random.Random(fault.seed)
        match fault.kind:
            case Kind.AGENT_CUT | Kind.AGENT_STALL | Kind.AGENT_FREEZE:
                self._disturb(fault, await self._pick_agent(rng))
            case Kind.CALLER_CUT | Kind.CALLER_STALL | Kind.CALLER_FREEZE:
                self._disturb(fault, await self._pick_callers(rng))
            case Kind.AGENT_TEAR:
                towards_node = rng.random() < _TEARS_TOWARDS_NODE
                await self._tear(fault, await self._pick_agent(rng), rng, towards_node=towards_node)
            case Kind.CALLER_TEAR:
                await self._tear(fault, await self._pick_callers(rng), rng, towards_node=False)
            case Kind.REPLICA_DRAIN:
                for replica in await _pick(self._busy_replicas, 1, rng):
                    await self._replace(fault, replica)
            case Kind.NODE_KILL | Kind.NODE_TERM:
                number = SIGKILL if fault.kind is Kind.NODE_KILL else SIGTERM
                for node in await _pick(self._busy_nodes, 1, rng):
                    await self._restart(fault, node, number, self._calls_on(node))
            case Kind.STORE_KILL:
                for store in await _pick(self._busy_stores, 1, rng):
                    await self._restart(fault, store, SIGKILL, self._traffic.in_flight())
            case Kind.CLOCK_STEP:
                await self._step_clock(fault, rng.choice((1, -1)) * _CLOCK_STEP_SECONDS)
            case _:
                assert_never(fault.kind)

    def _disturb(self, fault: Fault, balancers: Sequence[Balancer]) -> None:
        victims = [call for balancer in balancers for call in self._calls_through(balancer)]
        for balancer in balancers:
            if fault.kind in (Kind.AGENT_CUT, Kind.CALLER_CUT):
                balancer.cut()
            else:
                balancer.stall(fault.seconds)
        if balancers:
            self._record(fault, f"{len(balancers)} connection(s)", victims)

    async def _tear(
        self, fault: Fault, balancers: Sequence[Balancer], rng: random.Random, *, towards_node: bool
    ) -> None:
        victims: list[CallRecord] = []

        async def tear(balancer: Balancer) -> bool:
            if torn := await balancer.tear(
                rng.random(), towards_node=towards_node, patience=_PATIENCE
            ):
                victims.extend(self._calls_through(balancer))
            return torn

        if count := sum(await asyncio.gather(*map(tear, balancers))):
            self._record(fault, f"{count} connection(s)", victims)

    async def _restart(
        self, fault: Fault, service: Service, number: Signals, victims: Sequence[CallRecord]
    ) -> None:
        self._deployment.stop(service, number)
        self._record(fault, name_of(service), victims)
        await self._deployment.bring_back(service, fault.seconds)

    async def _replace(self, fault: Fault, replica: Instance) -> None:
        self._replacing.add(replica)
        self._record(fault, replica.name, self._calls_through(replica.balancer))
        await replica.drain()
        await asyncio.sleep(fault.seconds)
        await replica.start()
        self._replacing.remove(replica)

    async def _step_clock(self, fault: Fault, seconds: int) -> None:
        """Step the wall clock of the nodes and the store, and later step it back."""
        async with self._stepping:
            await self._deployment.step_clock(seconds)
            self._record(fault, f"{seconds:+d} s", self._traffic.in_flight())
            await asyncio.sleep(fault.seconds)
            await self._deployment.step_clock(-seconds)

    def _record(self, fault: Fault, target: str, victims: Sequence[CallRecord]) -> None:
        numbers = sorted(call.number for call in victims)
        self.injected[fault.kind] += 1
        self.landed[fault.kind] += bool(numbers)
        self.calls_hit.update(numbers)
        logger.info("%s of %s for %.1f s hit calls %s", fault.kind, target, fault.seconds, numbers)

    async def _pick_agent(self, rng: random.Random) -> list[Balancer]:
        balancers = [each.balancer for each in self._traffic.instances]
        return await _pick(lambda: self._busy(balancers), 1, rng)

    async def _pick_callers(self, rng: random.Random) -> list[Balancer]:
        most = rng.randint(1, _MAX_CALLERS)
        balancers = [each.balancer for each in self._traffic.callers]
        return await _pick(lambda: self._busy(balancers), most, rng)

    def _busy(self, balancers: Sequence[Balancer]) -> list[Balancer]:
        return [each for each in balancers if each.ports_in_use and self._calls_through(each)]

    def _busy_replicas(self) -> list[Instance]:
        """The last one stays, since an agent without any is offline and refuses calls."""
        serving = [each for each in self._traffic.replicas if each not in self._replacing]
        return [each for each in serving if len(serving) > 1 and self._calls_through(each.balancer)]

    def _busy_nodes(self) -> list[HubProcess]:
        return [node for node in self._deployment.nodes_to_spare() if self._calls_on(node)]

    def _busy_stores(self) -> Sequence[Service]:
        return self._deployment.stores_to_spare() if self._traffic.in_flight() else []

    def _calls_through(self, balancer: Balancer) -> list[CallRecord]:
        traffic = self._traffic
        return [call for call in traffic.in_flight() if balancer in traffic.route_of(call)]

    def _calls_on(self, node: HubProcess) -> list[CallRecord]:
        return [
            call
            for call in self._traffic.in_flight()
            if any(node.port in balancer.ports_in_use for balancer in self._traffic.route_of(call))
        ]


async def _pick(find: Callable[[], Sequence[T]], most: int, rng: random.Random) -> list[T]:
    deadline = time.monotonic() + _PATIENCE
    while not (found := find()) and time.monotonic() < deadline:
        await asyncio.sleep(_POLL_SECONDS)
    return rng.sample(found, min(most, len(found)))
