"""Somebody else on the hub, who reads one paced stream and makes short calls.

They have a process of their own, so that only the hub can delay them.
"""

import asyncio
import contextlib
import itertools
import multiprocessing
import time
from collections.abc import AsyncIterator, Iterator
from multiprocessing.connection import Connection
from typing import NamedTuple

from roost import Agent, Client, Request, RoostError

PACE = 0.01
_CALL_INTERVAL = 0.1


class Delays(NamedTuple):
    longest_gap: float
    slowest_call: float
    failed_calls: int


class Bystander:
    def __init__(self, pipe: Connection) -> None:
        self._pipe = pipe

    def delays(self) -> Delays:
        """What they have met since this was last called."""
        self._pipe.send(None)
        delays: Delays = self._pipe.recv()
        return delays


@contextlib.contextmanager
def bystander(url: str, token: str) -> Iterator[Bystander]:
    context = multiprocessing.get_context("spawn")
    near, far = context.Pipe()
    process = context.Process(target=_run, args=(url, token, far), daemon=True)
    process.start()
    far.close()
    try:
        near.recv()
        yield Bystander(near)
    finally:
        process.kill()
        process.join()


async def _reply(request: Request) -> AsyncIterator[str]:
    while request.content == "for ever":
        yield "word "
        await asyncio.sleep(PACE)
    yield "hello"


def _run(url: str, token: str, pipe: Connection) -> None:
    asyncio.run(_watch(url, token, pipe))


async def _watch(url: str, token: str, pipe: Connection) -> None:
    arrivals, durations, failures = list[float](), list[float](), list[RoostError]()
    agent = Agent(_reply, name="paced", url=url, token=token)

    async def read() -> None:
        async for _ in client.call(str(agent.id), "for ever"):
            arrivals.append(time.monotonic())

    async def call() -> None:
        while True:
            began = time.monotonic()
            try:
                await impatient.call(str(agent.id), "hello").text()
            except RoostError as error:
                failures.append(error)
            durations.append(time.monotonic() - began)
            await asyncio.sleep(_CALL_INTERVAL)

    async with (
        Client(url, token) as client,
        Client(url, token, resume_timeout=0) as impatient,
        asyncio.TaskGroup() as tasks,
    ):
        tasks.create_task(agent.serve())
        await agent.wait_until_online()
        tasks.create_task(read())
        tasks.create_task(call())
        pipe.send(None)
        while True:
            await asyncio.to_thread(pipe.recv)
            gaps = [b - a for a, b in itertools.pairwise([*arrivals, time.monotonic()])]
            pipe.send(Delays(max(gaps, default=0), max(durations, default=0), len(failures)))
            del arrivals[:-1], durations[:], failures[:]
