"""The metrics of all nodes, collected by whichever node is scraped.

That node asks the others at every scrape, and keeps their series apart with a `node` label. So a
scrape never returns older values than an earlier one. When a node dies its series disappear,
instead of lowering a sum.
"""

import asyncio
import contextlib
import itertools
import math
from typing import Protocol

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily

from roost_hub.core import metrics
from roost_hub.core.background import Background
from roost_hub.core.clock import to_ms
from roost_hub.core.errors import StoreUnavailable
from roost_hub.features.metrics.capacity import StoreCapacity
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import Counts, CountsWanted, Samples
from roost_hub.store.client import Store
from roost_hub.store.script import Script

_REGISTER_EVERY = 30
_REGISTERED_FOR = 300  # Long enough for a few scrapes to report a node as down.
_ANSWER_TIMEOUT = 2
_RECOUNT_TIMEOUT = 0.5


class _RegisterNode(Script[None]):
    """Registers a node until a time on the store's clock, and drops expired registrations."""

    file = "register_node.lua"
    node: str
    ttl_ms: int


class MailBacklog(Protocol):
    async def recount(self) -> None: ...

    async def total(self) -> int: ...


class _Scrape:
    def __init__(self) -> None:
        self.answers: dict[str, Samples | None] = {}
        self.changed = asyncio.Event()


class ClusterMetrics:
    def __init__(
        self,
        store: Store,
        bus: Bus,
        backlog: MailBacklog,
        capacity: StoreCapacity,
        background: Background,
    ) -> None:
        self._store = store
        self._key = store.key("nodes")
        self._bus = bus
        self._backlog = backlog
        self._capacity = capacity
        self._background = background
        self._scrape_ids = itertools.count()
        self._scrapes: dict[int, _Scrape] = {}
        self._known: list[str] = []
        bus.handle(CountsWanted, self._on_question)
        bus.handle(Counts, self._on_answer)
        store.on_recovery(self._on_recovery)

    async def join(self) -> None:
        metrics.started_at.set_to_current_time()
        metrics.store_up.set_function(lambda: self._store.healthy_since != math.inf)
        metrics.tasks.set_function(lambda: len(asyncio.all_tasks()))
        self._background.spawn(metrics.watch_event_loop())
        self._background.every(_REGISTER_EVERY, self._register)
        with contextlib.suppress(StoreUnavailable):
            await self._register()

    async def leave(self) -> None:
        """Deregister, so that a node that was stopped on purpose is not reported as down."""
        with contextlib.suppress(StoreUnavailable, TimeoutError):
            async with asyncio.timeout(_RECOUNT_TIMEOUT):
                await self._store.command("ZREM", self._key, self._bus.node)
                await self._backlog.recount()

    async def take(self) -> list[Metric]:
        """Collect every node's metrics, or only this node's if the store is unavailable."""
        own, scrape_id = self._bus.node, next(self._scrape_ids)
        current = self._scrapes[scrape_id] = _Scrape()
        backlog = None
        try:
            with contextlib.suppress(StoreUnavailable, TimeoutError):
                async with asyncio.timeout(2 * _ANSWER_TIMEOUT):
                    await asyncio.gather(
                        self._ask_others(scrape_id, current), self._recount_backlog()
                    )
                    backlog = await self._backlog.total()
        finally:
            del self._scrapes[scrape_id]
        families = _merged({**dict.fromkeys(self._known), **current.answers, own: _own_samples()})
        if backlog is not None:
            meaning = "Messages that await acknowledgement, in the whole hub"
            families.append(GaugeMetricFamily("roost_inbox_backlog", meaning, backlog))
        return families + await self._capacity.families()

    async def _ask_others(self, scrape_id: int, current: _Scrape) -> None:
        own = self._bus.node
        listed = await self._store.command("ZRANGE", self._key, 0, -1)
        others = self._known = [node for each in listed if (node := each.decode()) != own]
        listening = await asyncio.gather(*map(self._bus.is_listening, others))
        awaited = set(itertools.compress(others, listening))
        for node in awaited:
            self._bus.send(node, CountsWanted(own, scrape_id))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_ANSWER_TIMEOUT):
                while awaited - current.answers.keys():
                    await current.changed.wait()
                    current.changed.clear()

    async def _recount_backlog(self) -> None:
        await asyncio.wait(
            [self._background.spawn(self._backlog.recount())], timeout=_RECOUNT_TIMEOUT
        )

    def _on_question(self, question: CountsWanted) -> None:
        async def answer() -> None:
            await self._recount_backlog()
            self._bus.send(question.node, Counts(self._bus.node, question.id, _own_samples()))

        self._background.spawn(answer())

    def _on_answer(self, counts: Counts) -> None:
        if current := self._scrapes.get(counts.id):
            current.answers[counts.node] = counts.samples
            current.changed.set()

    def _on_recovery(self) -> None:
        self._background.spawn(self._register())

    async def _register(self) -> None:
        await self._store.run(self._key, _RegisterNode(self._bus.node, to_ms(_REGISTERED_FOR)))


def _own_samples() -> Samples:
    return {
        family.name: [
            (sample.name, sample.labels, float(sample.value))
            for sample in family.samples
            if not sample.name.endswith("_created")
        ]
        for family in metrics.REGISTRY.collect()
    }


def _merged(answers: dict[str, Samples | None]) -> list[Metric]:
    up = GaugeMetricFamily("roost_node_up", "1 if the node answered this scrape", labels=["node"])
    own = metrics.REGISTRY.collect()
    families = [Metric(each.name, each.documentation, each.type) for each in own]
    for node, samples in sorted(answers.items()):
        up.add_metric([node], samples is not None)
        for family in families:
            for name, labels, value in (samples or {}).get(family.name, ()):
                family.add_sample(name, {**labels, "node": node}, value)
    return [up, *families]
