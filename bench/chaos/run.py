"""One run: calls and faults side by side until there have been enough of both."""

import asyncio
import contextlib
import itertools
import logging
import time
from pathlib import Path

import roost
from bench.chaos.deployment import Deployment, DeploymentError
from bench.chaos.faults import Injector
from bench.chaos.mail import MailTraffic
from bench.chaos.options import MAX_FAULTS, Options
from bench.chaos.plan import plan_faults
from bench.chaos.report import Report
from bench.chaos.traffic import Traffic

_TRACEBACK = "Traceback (most recent call last)"


class Run:
    def __init__(self, options: Options, directory: Path) -> None:
        self._options = options
        self._log = directory / "harness.log"
        self._deployment = Deployment(directory, cluster=options.cluster)
        self._traffic = Traffic(options, self._deployment.nodes)
        self._injector = Injector(self._deployment, self._traffic)
        self._mail = MailTraffic(self._deployment.nodes, directory, options.seed)
        self._breakdowns: list[str] = []
        self._began = time.monotonic()

    async def execute(self) -> Report:
        self._log_to_file()
        try:
            async with self._deployment.running(), self._mail.registered():
                async with self._traffic.connected():
                    await self._call_through_faults()
                    await self._deployment.kill_and_restart_everything()
                    with contextlib.suppress(TimeoutError):  # The ledger shows what is left.
                        async with asyncio.timeout(self._options.settle):
                            await self._traffic.finish_queued_calls()
                    await self._traffic.read_archives()
                await self._mail.collect()
                self._deployment.check_alive()
        except* (DeploymentError, roost.RoostError) as errors:
            self._breakdowns += _describe(errors)
        launched = [node for node in self._deployment.nodes if node.log.exists()]
        return Report(
            options=self._options,
            seconds=time.monotonic() - self._began,
            calls=self._traffic.calls,
            mail=self._mail.ledger,
            injected=self._injector.injected,
            landed=self._injector.landed,
            calls_hit=len(self._injector.calls_hit),
            hub_tracebacks=sum(node.output().count(_TRACEBACK) for node in launched),
            sdk_tracebacks=self._log.read_text(encoding="utf-8").count(_TRACEBACK),
            breakdowns=self._breakdowns,
        )

    async def _call_through_faults(self) -> None:
        options = self._options
        async with asyncio.TaskGroup() as group:
            group.create_task(self._mail.keep_sending(self._enough))
            work = [
                group.create_task(self._traffic.keep_calling(caller, self._enough))
                for caller in range(options.callers)
            ]
            work.append(group.create_task(self._traffic.keep_queueing(self._enough)))
            for fault in itertools.islice(plan_faults(options.seed, options.kinds), MAX_FAULTS):
                await asyncio.sleep(fault.gap)
                if self._enough():
                    break
                work.append(group.create_task(self._injector.inject(fault)))
            _, stuck = await asyncio.wait(work, timeout=options.settle)
            for task in stuck:
                task.cancel()
            if stuck:
                self._breakdowns.append(
                    f"calls, drains or restarts still going after {options.settle} s: {len(stuck)}"
                )

    def _enough(self) -> bool:
        options, landed = self._options, self._injector.landed
        return time.monotonic() - self._began > options.time_limit or (
            len(self._traffic.calls) >= options.calls
            and landed.total() >= options.faults
            and all(landed[kind] for kind in options.kinds)
        )

    def _log_to_file(self) -> None:
        line = "%(asctime)s %(levelname)s %(name)s: %(message)s"
        logging.basicConfig(filename=self._log, encoding="utf-8", format=line)
        for name in "bench", "roost":
            logging.getLogger(name).setLevel(logging.DEBUG)


def _describe(error: BaseException) -> list[str]:
    if isinstance(error, BaseExceptionGroup):
        return [text for each in error.exceptions for text in _describe(each)]
    return [f"a client gave up: {error}" if isinstance(error, roost.RoostError) else str(error)]
