"""This node's counts. Like loggers they belong to the process, since a node is one.

Each takes a lock, so none may be touched per chunk. Every label has a fixed set of values.
"""

import asyncio
import time
from collections.abc import Iterable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from roost_protocol.codes import HTTP_STATUS, CloseCode, ErrorCode

REGISTRY = CollectorRegistry()

_SHORT = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)
_LONG = (0.01, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120)
_LAG_INTERVAL = 0.1
_ENDINGS = (
    *("done", ErrorCode.ADAPTER_CRASH, ErrorCode.AGENT_BUSY, ErrorCode.AGENT_OFFLINE),
    *(ErrorCode.CANCELLED, ErrorCode.DATA_LOST, ErrorCode.INVALID_MESSAGE),
    *(ErrorCode.REPLY_TOO_LARGE, ErrorCode.SESSION_NOT_FOUND, ErrorCode.TIMEOUT),
    *(ErrorCode.QUEUE_TIMEOUT, ErrorCode.FORBIDDEN),
)
_LOGIN_REFUSALS = (
    CloseCode.REFUSED,
    CloseCode.TOO_BIG,
    CloseCode.TRY_LATER,
    CloseCode.INTERNAL_ERROR,
)


class _Tally:
    """A counter by one label. Its series exist from the start, or `rate` would miss their first."""

    def __init__(self, name: str, meaning: str, label: str, values: Iterable[str]) -> None:
        counter = Counter(name, meaning, [label], registry=REGISTRY)
        self._series = {value: counter.labels(value) for value in values}

    def add(self, value: str, amount: int = 1) -> None:
        self._series[value if value in self._series else "other"].inc(amount)


started_at = Gauge("roost_node_start_time_seconds", "When the node started", registry=REGISTRY)
agents_online = Gauge("roost_agents_online", "Agents with a socket", registry=REGISTRY)
calls_open = Gauge("roost_calls_open", "Calls in progress at those agents", registry=REGISTRY)
calls = _Tally("roost_calls", "Calls that have ended", "outcome", [*_ENDINGS, "other"])
first_chunk = Histogram(
    "roost_first_chunk_seconds",
    "From a call's arrival at its agent's node to its first chunk",
    buckets=_LONG,
    registry=REGISTRY,
)
chunks = Counter("roost_chunks", "Chunks written to calls' logs", registry=REGISTRY)
resumes = _Tally("roost_resumes", "Calls taken up after a break", "side", ["agent", "caller"])
refusals = _Tally("roost_refusals", "Requests refused", "code", [*HTTP_STATUS, "other"])
login_refusals = _Tally(
    "roost_login_refusals",
    "Sockets closed before they had logged in",
    "close_code",
    [*(str(code.value) for code in _LOGIN_REFUSALS), "other"],
)
store_up = Gauge("roost_store_up", "1 while the store takes writes", registry=REGISTRY)
store_latency = Histogram(
    "roost_store_latency_seconds",
    "The round trip of a batch of commands",
    buckets=_SHORT,
    registry=REGISTRY,
)
blobs_up = Gauge("roost_blobs_up", "1 while the blob store takes writes", registry=REGISTRY)
blob_failures = Counter(
    "roost_blob_failures", "Operations that the blob folder or bucket failed", registry=REGISTRY
)
streams_open = Gauge("roost_streams_open", "Requests that may stay open", registry=REGISTRY)
max_open_files = Gauge("roost_max_open_files", "The limit on file descriptors", registry=REGISTRY)
blob_orphans = Counter(
    "roost_blob_orphans", "Blobs and drafts removed because no ledger had them", registry=REGISTRY
)
tasks = Gauge("roost_asyncio_tasks", "Tasks on the event loop", registry=REGISTRY)
_loop_lag = Histogram(
    "roost_event_loop_lag_seconds", "How late a timer fires", buckets=_SHORT, registry=REGISTRY
)


async def watch_event_loop() -> None:
    while True:
        due = time.monotonic() + _LAG_INTERVAL
        await asyncio.sleep(_LAG_INTERVAL)
        _loop_lag.observe(max(0, time.monotonic() - due))
