"""The SDK's agents and callers, each behind a balancer of its own."""

import asyncio
import contextlib
import logging
import random
import time
from collections.abc import AsyncIterator, Callable, Sequence

import roost
from bench.chaos.balancer import Balancer
from bench.chaos.ledger import CallRecord
from bench.chaos.options import MAX_CALLS, Options
from bench.chaos.plan import CALLER_SILENCE, HEARTBEAT_INTERVAL
from bench.chaos.streams import Stream, make_stream
from testbed.hubs import HubProcess

logger = logging.getLogger(__name__)

_RESUME_TIMEOUT = 60
_LOGIN_SECONDS = 30
_PAUSE_AFTER_FAILURE = 0.5  # Or one outage would use up every call in refusals.


class Traffic:
    def __init__(self, options: Options, nodes: Sequence[HubProcess]) -> None:
        self.calls: list[CallRecord] = []
        self.agent_balancers = _balancers(nodes, options.agents, f"agent {options.seed}")
        self.caller_balancers = _balancers(nodes, options.callers, f"caller {options.seed}")
        self._options = options
        self._hub = nodes[0]
        self._open: dict[int, CallRecord] = {}
        self._agent_ids: list[str] = []
        self._token = ""

    def in_flight(self) -> list[CallRecord]:
        return [call for call in self._open.values() if call.in_flight]

    @contextlib.asynccontextmanager
    async def agents_online(self) -> AsyncIterator[None]:
        """An agent that stops for good ends the block with its error."""
        self._token = await asyncio.to_thread(self._hub.create_user)
        async with contextlib.AsyncExitStack() as stack:
            for balancer in *self.agent_balancers, *self.caller_balancers:
                await stack.enter_async_context(balancer)
            group = await stack.enter_async_context(asyncio.TaskGroup())
            for index, balancer in enumerate(self.agent_balancers):
                agent = await self._create_agent(f"agent-{index}", balancer)
                stack.callback(group.create_task(agent.serve()).cancel)
                async with asyncio.timeout(_LOGIN_SECONDS):
                    await agent.wait_until_online()
            yield

    async def keep_calling(self, caller: int, enough: Callable[[], bool]) -> None:
        async with roost.Client(
            self.caller_balancers[caller].url,
            self._token,
            resume_timeout=_RESUME_TIMEOUT if self._options.resume else 0,
            silence=CALLER_SILENCE,
        ) as client:
            while not enough() and (number := len(self.calls)) < MAX_CALLS:
                record = CallRecord(number, number % len(self._agent_ids), caller)
                self.calls.append(record)
                await self._call(client, record)
                if not record.completed:
                    await asyncio.sleep(_PAUSE_AFTER_FAILURE)

    async def _create_agent(self, name: str, balancer: Balancer) -> roost.Agent:
        agent_id = await asyncio.to_thread(self._hub.create_agent, self._token, name)
        self._agent_ids.append(agent_id)
        logger.info("%s is %s", name, agent_id)
        return roost.Agent(
            self._answer,
            agent_id=agent_id,
            url=balancer.url,
            token=self._token,
            heartbeat_interval=HEARTBEAT_INTERVAL,
        )

    async def _answer(self, request: roost.Request) -> AsyncIterator[str]:
        record = self.calls[int(request.content)]
        record.runs += 1
        stream = self._stream_of(record)
        for count, (pause, chunk) in enumerate(zip(stream.pauses, stream.chunks, strict=True), 1):
            if pause:
                await asyncio.sleep(pause)
            record.produced = max(record.produced, count)
            yield chunk

    async def _call(self, client: roost.Client, record: CallRecord) -> None:
        agent_id, number = self._agent_ids[record.agent], record.number
        received: list[str] = []
        self._open[number] = record
        heard_at = time.monotonic()
        try:
            async for chunk in client.call(agent_id, str(number), request_id=f"call-{number}"):
                received.append(chunk.delta)
                record.longest_wait = max(record.longest_wait, time.monotonic() - heard_at)
                heard_at = time.monotonic()
            record.completed = True
        except roost.RoostError as error:
            record.error_code = str(error.code)
            logger.warning("call-%d failed: %r", number, error)
        finally:
            del self._open[number]
            record.longest_wait = max(record.longest_wait, time.monotonic() - heard_at)
            record.settle(self._stream_of(record), received)
            logger.info("call-%d: %s", number, record)

    def _stream_of(self, record: CallRecord) -> Stream:
        return make_stream(self._options.seed, record.number)


def _balancers(nodes: Sequence[HubProcess], count: int, seed: str) -> list[Balancer]:
    ports = [node.port for node in nodes]
    return [Balancer(ports, random.Random(f"{seed} {index}")) for index in range(count)]
