"""The course of a soak: warm-up, baseline, load, and the wait for retention to pass."""

import asyncio
import time
from collections.abc import Callable
from pathlib import Path

from bench.soak.deployment import Deployment, deployed
from bench.soak.load import Load
from bench.soak.report import Report
from bench.soak.resources import Resources

_MAX_SETTLING = 45


async def soak(
    directory: Path, warm_up: int, seconds: int, visitors: int, retention: int
) -> Report:
    with deployed(directory, retention) as deployment:
        load = Load(deployment.nodes, directory, visitors, retention)
        async with load.long_lived_agents():
            await load.run(warm_up)
            baseline = await _settled(
                deployment, retention, lambda now: not now.keys.has_pending_expiry
            )
            load.done.clear()
            running = asyncio.ensure_future(load.run(seconds))
            await asyncio.wait([running], timeout=seconds / 2)
            halfway = await asyncio.to_thread(Resources.of, deployment)
            await running
            end = await _settled(deployment, retention, lambda now: not now.beyond(baseline))
        problems = [f"{count} times {failure}" for failure, count in load.failures.items()]
        problems += [
            f"{n.log} has a traceback" for n in deployment.nodes if "Traceback" in n.output()
        ]
        return Report(seconds, load.done, baseline, halfway, end, problems + end.beyond(baseline))


async def _settled(
    deployment: Deployment, retention: int, is_at_rest: Callable[[Resources], bool]
) -> Resources:
    await asyncio.sleep(retention)
    deadline = time.monotonic() + retention + _MAX_SETTLING
    while True:
        resources = await asyncio.to_thread(Resources.of, deployment)
        if is_at_rest(resources) or time.monotonic() > deadline:
            return resources
        await asyncio.sleep(0.5)
