"""A snapshot of the resources that a deployment uses, and how it exceeds an earlier one."""

from dataclasses import dataclass
from typing import Self

import psutil
from prometheus_client.parser import text_string_to_metric_families

from bench.soak.deployment import Deployment
from bench.soak.keys import Keys, read_keys
from bench.usage import read_usage
from testbed.hubs import HubProcess

# The allocators keep pages that were once needed, so resident memory follows the highest peak.
MEMORY_MARGIN_KIB = 2048
_SCRAPES = 3
_MAX_STORE_CONNECTIONS = 6  # Four for commands, one for pub/sub, and one to ask about memory.


@dataclass(frozen=True)
class Resources:
    memory_kib: list[int]
    tasks: list[int]
    descriptors: list[int]
    keys: Keys

    @classmethod
    def of(cls, deployment: Deployment) -> Self:
        pids = [node.process.pid for node in deployment.nodes]
        return cls(
            memory_kib=[read_usage([pid]).memory_kib for pid in pids],
            descriptors=[_descriptors(pid, deployment.store.port) for pid in pids],
            tasks=_tasks(deployment.nodes),
            keys=read_keys(deployment.store.url),
        )

    def beyond(self, baseline: "Resources") -> list[str]:
        figures = (
            ("KiB", self.memory_kib, baseline.memory_kib, MEMORY_MARGIN_KIB),
            ("tasks", self.tasks, baseline.tasks, 0),
            ("file descriptors", self.descriptors, baseline.descriptors, 0),
        )
        return [
            f"A node has {now} {what}, not {before}"
            for what, after, earlier, margin in figures
            for now, before in zip(after, earlier, strict=True)
            if now > before + margin
        ] + self.keys.beyond(baseline.keys)


def _descriptors(pid: int, store_port: int) -> int:
    """The pool of store connections counts as full, since it grows to its limit only at a peak."""
    process = psutil.Process(pid)
    pooled = sum(bool(c.raddr) and c.raddr[1:] == (store_port,) for c in process.net_connections())
    return process.num_fds() + max(0, _MAX_STORE_CONNECTIONS - pooled)


def _tasks(nodes: list[HubProcess]) -> list[int]:
    """Each node's lowest task count in a few scrapes, since periodic work and scrapes add some."""
    return [min(each) for each in zip(*map(_scrape, nodes * _SCRAPES), strict=True)]


def _scrape(node: HubProcess) -> list[int]:
    families = text_string_to_metric_families(node.request("GET", "/metrics").text)
    [tasks] = (each for each in families if each.name == "roost_asyncio_tasks")
    return [int(each.value) for each in tasks.samples]
