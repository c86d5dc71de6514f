"""The workloads. Each is identical for every server that supports it."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence

from bench.relay.jobs import RUN_TIMEOUT_SECONDS, Endpoint, Figures, Scale, Workload
from bench.relay.load.calls import Call
from bench.relay.load.fleet import ask_about, connect_agents, for_each, of_roost
from bench.relay.load.links import Link, RoostLink
from bench.relay.load.window import SETTLE_SECONDS, Window
from bench.usage import read_usage

BURST_CHUNKS_PER_WRITE = 64
_TICK_SECONDS = 0.001  # The finest timer that libuv has.
_WARM_UP_CHUNKS = 5
_STORM_CHUNKS_PER_SECOND = 10


async def paced(endpoint: Endpoint, scale: Scale) -> Figures:
    return await _take_turns(endpoint, scale, scale.paced_streams)


async def crowd(endpoint: Endpoint, scale: Scale) -> Figures:
    """Replies as long as `paced` has, so that a call's start and end weigh the same."""
    return await _take_turns(endpoint, scale, scale.crowd_streams)


async def _take_turns(endpoint: Endpoint, scale: Scale, streams: int) -> Figures:
    """One chunk to a write, with the streams' phases spread evenly."""
    chunks = max(1, round(scale.paced_chunks_per_second * scale.paced_seconds))
    links = await _open_streams(endpoint, streams, chunks)
    rate, total = scale.paced_chunks_per_second * scale.paced_streams, chunks * len(links)
    async with Window(endpoint) as window:
        started_at, sent = time.perf_counter(), 0
        while sent < total:
            await asyncio.sleep(_TICK_SECONDS)
            due = min(total, int((time.perf_counter() - started_at) * rate))
            for turn in range(sent, due):
                links[turn % len(links)].send_chunks(1)
            sent = due
        await _wait_for_ends(links)
    return window.figures("chunk", _chunk_latencies(links))


async def burst(endpoint: Endpoint, scale: Scale) -> Figures:
    links = await _open_streams(endpoint, scale.burst_streams, scale.burst_chunks)
    async with Window(endpoint) as window:
        while sending := [link for link in links if link.call.unsent]:
            writable = [link for link in sending if link.agent.is_writable]
            for link in writable:
                link.send_chunks(BURST_CHUNKS_PER_WRITE)
            await asyncio.sleep(0 if writable else _TICK_SECONDS)
        await _wait_for_ends(links)
    return window.figures("chunk", _chunk_latencies(links))


async def calls(endpoint: Endpoint, scale: Scale) -> Figures:
    """Each caller makes its next call as soon as its last one ends."""
    links = await _connect_links(endpoint, scale.call_concurrency)
    latencies: list[float] = []

    async def keep_calling(link: Link, deadline: float) -> None:
        while time.perf_counter() < deadline:
            latencies.append(await _short_call(link, scale.call_chunks))

    async with Window(endpoint) as window:
        deadline = time.perf_counter() + scale.call_seconds
        await asyncio.gather(*(keep_calling(link, deadline) for link in links))
    return window.figures("call", latencies)


async def idle(endpoint: Endpoint, scale: Scale) -> Figures:
    # Connect one agent first, so that lazy loading in the server is not measured.
    first = await connect_agents(endpoint, range(1))
    await asyncio.sleep(SETTLE_SECONDS)
    empty = read_usage(endpoint.pids)
    links = await connect_agents(endpoint, range(1, scale.idle_agents + 1))
    await asyncio.sleep(SETTLE_SECONDS)
    full = read_usage(endpoint.pids)
    growth = full.since(empty)
    figures = {
        "agents": len(links),
        "agent_kib": growth.memory_kib / len(links),
        "memory_mib": full.memory_kib / 1024,
    }
    if endpoint.dialect == "roost":
        figures["agent_store_bytes"] = growth.store_memory_kib * 1024 / len(links)
        figures |= await _heartbeat_cost(endpoint, first + links, scale.heartbeat_window_seconds)
    return figures


async def _heartbeat_cost(endpoint: Endpoint, links: Sequence[Link], seconds: float) -> Figures:
    before, sent_before = read_usage(endpoint.pids), sum(link.heartbeats for link in links)
    await asyncio.sleep(seconds)
    heartbeats = sum(link.heartbeats for link in links) - sent_before
    spent = read_usage(endpoint.pids).since(before)
    return {
        "heartbeats": heartbeats,
        "heartbeat_cpu_us": spent.cpu_seconds / heartbeats * 1e6,
        "heartbeat_store_cpu_us": spent.store_cpu_seconds / heartbeats * 1e6,
    }


async def storm(endpoint: Endpoint, scale: Scale) -> Figures:
    """The idle agents are cut off, and half of the streaming ones. All dial again at once."""
    chunks, count = RUN_TIMEOUT_SECONDS * _STORM_CHUNKS_PER_SECOND, scale.storm_streams
    streams = of_roost(await _open_streams(endpoint, count, chunks))
    others = of_roost(await connect_agents(endpoint, range(count, count + scale.idle_agents)))
    spared, resuming = streams[::2], streams[1::2]

    async def keep_streaming() -> None:
        while True:
            for link in streams:
                if link.is_online:
                    link.send_chunks(1)
            await asyncio.sleep(1 / _STORM_CHUNKS_PER_SECOND)

    streaming = asyncio.create_task(keep_streaming())
    await asyncio.sleep(SETTLE_SECONDS)
    started_at = time.perf_counter()
    for link in (*others, *resuming):
        link.cut()
    retries = await asyncio.gather(
        *(link.reconnect([]) for link in others),
        *(link.reconnect([link.call.request_id]) for link in resuming),
    )
    seconds = time.perf_counter() - started_at
    streaming.cancel()
    paced_chunks = chunks - spared[0].call.unsent
    for link in streams:
        link.send_chunks(chunks)
    await _wait_for_ends(streams)
    online = await ask_about(endpoint, others + streams, RoostLink.is_known_online)
    return {
        "reconnect_seconds": seconds,
        "retries": sum(retries),
        "offline": online.count(False),
        "chunks": sum(link.call.received for link in streams),
        "longest_ms": max(max(link.call.latencies()[:paced_chunks]) for link in spared) * 1e3,
    }


async def _connect_links(endpoint: Endpoint, count: int) -> list[Link]:
    """Connect links and make one call on each, so that warm-up costs are not measured."""

    async def warm_up(link: Link) -> None:
        await link.connect_caller()
        await _short_call(link, _WARM_UP_CHUNKS)

    links = await connect_agents(endpoint, range(count))
    await for_each(links, warm_up)
    return links


async def _open_streams(endpoint: Endpoint, count: int, chunks: int) -> list[Link]:
    prepared = [Call(chunks) for _ in range(count)]
    links = await _connect_links(endpoint, count)
    await for_each(links, lambda link: link.begin(prepared[link.number]))
    return links


async def _short_call(link: Link, chunks: int) -> float:
    """Returns the seconds from the request to the end of the reply."""
    call = Call(chunks)
    started_at = time.perf_counter()
    await link.begin(call)
    link.send_chunks(chunks)
    await link.wait_for_end()
    return time.perf_counter() - started_at


async def _wait_for_ends(links: Sequence[Link]) -> None:
    for link in links:
        await link.wait_for_end()


def _chunk_latencies(links: Sequence[Link]) -> list[float]:
    return [latency for link in links for latency in link.call.latencies()]


WORKLOADS: dict[Workload, Callable[[Endpoint, Scale], Awaitable[Figures]]] = {
    "paced": paced,
    "crowd": crowd,
    "burst": burst,
    "calls": calls,
    "idle": idle,
    "storm": storm,
}
