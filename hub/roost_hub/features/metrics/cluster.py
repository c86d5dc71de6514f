"""One node gathers the counts of all.

It asks them at every scrape, and keeps their series apart by a `node` label. So no answer is older
than an earlier one, and a node that dies takes its series with it instead of lowering a sum.
"""

import asyncio
import contextlib
import itertools
import math

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily

from roost_hub.core import metrics
from roost_hub.core.background import Background
from roost_hub.core.clock import to_ms
from roost_hub.core.errors import StoreUnavailable
from roost_hub.features.mail.backlog import Backlog
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import Counts, CountsWanted, Samples
from roost_hub.store.client import Store
from roost_hub.store.old_script import Script

_ENLIST = Script("features/metrics/register_node")

_ENLIST_EVERY = 30
_LISTED_FOR = 300  # Long enough for a few scrapes to report a node as down.
_PATIENCE = 2
_TIME_FOR_CHORES = 0.5


class _Round:
    def __init__(self) -> None:
        self.answers: dict[str, Samples | None] = {}
        self.changed = asyncio.Event()


class ClusterMetrics:
    def __init__(self, store: Store, bus: Bus, backlog: Backlog, background: Background) -> None:
        self._store = store
        self._bus = bus
        self._backlog = backlog
        self._background = background
        self._round_ids = itertools.count()
        self._rounds: dict[int, _Round] = {}
        self._known: list[str] = []
        bus.handle(CountsWanted, self._on_question)
        bus.handle(Counts, self._on_answer)
        store.on_recovery(self._on_recovery)

    async def join(self) -> None:
        metrics.started_at.set_to_current_time()
        metrics.store_up.set_function(lambda: self._store.healthy_since != math.inf)
        metrics.tasks.set_function(lambda: len(asyncio.all_tasks()))
        self._background.spawn(metrics.watch_event_loop())
        self._background.every(_ENLIST_EVERY, self._enlist)
        with contextlib.suppress(StoreUnavailable):
            await self._enlist()

    async def leave(self) -> None:
        """So that a node that was stopped is not reported as down."""
        with contextlib.suppress(StoreUnavailable, TimeoutError):
            async with asyncio.timeout(_TIME_FOR_CHORES):
                await self._store.command("ZREM", self._store.keys.nodes, self._bus.node)
                await self._backlog.recount()

    async def take(self) -> list[Metric]:
        """Without the store, this node's counts alone."""
        own, round_id = self._bus.node, next(self._round_ids)
        current = self._rounds[round_id] = _Round()
        backlog = None
        try:
            with contextlib.suppress(StoreUnavailable, TimeoutError):
                async with asyncio.timeout(2 * _PATIENCE):
                    await asyncio.gather(self._ask_others(round_id, current), self._catch_up())
                    backlog = await self._backlog.total()
        finally:
            del self._rounds[round_id]
        families = _merged({**dict.fromkeys(self._known), **current.answers, own: _own_samples()})
        if backlog is not None:
            meaning = "Messages that await acknowledgement, in the whole hub"
            families.append(GaugeMetricFamily("roost_inbox_backlog", meaning, backlog))
        return families

    async def _ask_others(self, round_id: int, current: _Round) -> None:
        own = self._bus.node
        listed = await self._store.command("ZRANGE", self._store.keys.nodes, 0, -1)
        others = self._known = [node for each in listed if (node := each.decode()) != own]
        listening = await asyncio.gather(*map(self._bus.is_listening, others))
        awaited = set(itertools.compress(others, listening))
        for node in awaited:
            self._bus.send(node, CountsWanted(own, round_id))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE):
                while awaited - current.answers.keys():
                    await current.changed.wait()
                    current.changed.clear()

    async def _catch_up(self) -> None:
        await asyncio.wait(
            [self._background.spawn(self._backlog.recount())], timeout=_TIME_FOR_CHORES
        )

    def _on_question(self, question: CountsWanted) -> None:
        async def answer() -> None:
            await self._catch_up()
            self._bus.send(question.node, Counts(self._bus.node, question.id, _own_samples()))

        self._background.spawn(answer())

    def _on_answer(self, counts: Counts) -> None:
        if current := self._rounds.get(counts.id):
            current.answers[counts.node] = counts.samples
            current.changed.set()

    def _on_recovery(self) -> None:
        self._background.spawn(self._enlist())

    async def _enlist(self) -> None:
        await self._store.run_positional(
            _ENLIST, self._store.keys.nodes, self._bus.node, to_ms(_LISTED_FOR)
        )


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
