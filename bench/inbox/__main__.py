"""Compares a send with a bare Starlette route, and times a poll at two backlog sizes."""

import argparse
import asyncio
import contextlib
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from bench.inbox.load import sealed_requests, send_all
from bench.machine import describe_hardware
from bench.markdown import listed, number, table
from bench.usage import read_usage
from roost import Inbox, InboxKeys
from testbed.hubs import HubProcess
from testbed.processes import Service, accepts_connections, free_port
from testbed.stores import StoreProcess

MAX_SEND_RATIO = 1.5
MAX_POLL_RATIO = 1.2

_CONNECTIONS = (32, 1)
_PAGE = 50
_PLENTY = 10**6  # The limits are checked as usual, and never reached.


class _Bare(Service):
    def __init__(self, directory: Path, redis_url: str, sender: InboxKeys) -> None:
        self.port = free_port()
        command = [sys.executable, "-m", "uvicorn", "--factory", "bench.inbox.bare:create_app"]
        env = {"REDIS_URL": redis_url, "SENDER_KEY": sender._public_keys()[0].hex()}
        flags = ["--no-access-log", "--no-proxy-headers", "--port", str(self.port)]
        super().__init__([*command, *flags], directory / "bare.log", env)

    def is_ready(self) -> bool:
        return accepts_connections(self.port)


class _Bench:
    def __init__(self, directory: Path, stack: contextlib.AsyncExitStack) -> None:
        self._stack = stack
        self._sender = InboxKeys.generate()
        names = "mail_per_second", "mail_burst", "max_pending_mail"
        limits: dict[str, Any] = dict.fromkeys(names, _PLENTY)
        own, other = (stack.enter_context(StoreProcess(directory / name)) for name in "ab")
        self._hub = stack.enter_context(HubProcess(directory, redis_url=own.url, **limits))
        self._bare = stack.enter_context(_Bare(directory, other.url, self._sender))
        self._stores = {self._hub.port: own, self._bare.port: other}

    async def _registered(self, keys: InboxKeys) -> Inbox:
        keys.certify()
        inbox = await self._stack.enter_async_context(Inbox(keys, self._hub.url))
        await inbox.register()
        return inbox

    async def recipient(self, backlog: int) -> Inbox:
        if self._sender.owner is None:
            await self._registered(self._sender)
        inbox = await self._registered(InboxKeys.generate())
        await inbox.allow(self._sender.agent_id)
        await send_all(self._hub.port, sealed_requests(self._sender, inbox.keys, backlog), 32)
        return inbox

    async def compare_sends(self, count: int, connections: int, rounds: int) -> list[float]:
        """Median microseconds of CPU for the bare route and for Roost, then the median ratio."""
        recipient, pairs = await self.recipient(0), []
        for _ in range(1 + rounds):  # The first round is a warm-up.
            requests = sealed_requests(self._sender, recipient.keys, count)
            bare, roost = [
                await self._cost(s, requests, connections) for s in (self._bare, self._hub)
            ]
            pairs.append((bare, roost, roost / bare))
        return [statistics.median(column) for column in zip(*pairs[1:], strict=True)]

    async def _cost(
        self, server: _Bare | HubProcess, requests: list[bytes], connections: int
    ) -> float:
        pids = server.process.pid, self._stores[server.port].process.pid
        before = read_usage(pids)
        await send_all(server.port, requests, connections)
        return read_usage(pids).since(before).cpu_seconds / len(requests) * 1e6


async def _poll_milliseconds(inbox: Inbox) -> float:
    started = time.perf_counter()
    page = await inbox._signed("GET", f"/v1/messages/poll?limit={_PAGE}")
    elapsed = time.perf_counter() - started
    if len(page["messages"]) != _PAGE:
        raise RuntimeError(f"A poll gave {len(page['messages'])} messages")
    return elapsed * 1000


async def _measure(directory: Path, options: argparse.Namespace) -> bool:
    async with contextlib.AsyncExitStack() as stack:
        bench = _Bench(directory, stack)
        sends = {
            n: await bench.compare_sends(options.sends, n, options.rounds) for n in _CONNECTIONS
        }
        inboxes = [await bench.recipient(options.backlog * n) for n in (1, 10)]
        polls = [[await _poll_milliseconds(each) for each in inboxes] for _ in range(options.polls)]
    small, large = (statistics.median(column) for column in zip(*polls, strict=True))
    header = ["Connections", "Bare route, µs", "Roost, µs", "Ratio"]
    print(f"Hardware: {listed(describe_hardware())}.\n\nCPU per send, the store's included\n")
    print(table(header, [[str(n), *map(number, figures)] for n, figures in sends.items()]))
    header = [*(f"Poll at {options.backlog * n:,} pending, ms" for n in (1, 10)), "Ratio"]
    print("\n" + table(header, [[*map(number, (small, large, large / small))]]))
    worst_send = max(ratio for *_, ratio in sends.values())
    return worst_send <= MAX_SEND_RATIO and large / small <= MAX_POLL_RATIO


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sends", type=int, default=2000, help="in each round")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--backlog", type=int, default=1000, help="of the smaller inbox")
    parser.add_argument("--polls", type=int, default=300)
    with tempfile.TemporaryDirectory() as directory:
        return 0 if asyncio.run(_measure(Path(directory), parser.parse_args())) else 1


if __name__ == "__main__":
    sys.exit(main())
