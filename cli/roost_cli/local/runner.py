"""Running a connector in this process."""

import asyncio
import logging
import os
from collections.abc import Callable

from roost import Agent, ConfigError, Unreachable
from roost.backoff import Backoff
from roost.config import SavedAgent, load_config
from roost.drain import DEFAULT_DRAIN_TIMEOUT
from roost.signals import Stopped, run_until_signalled
from roost_adapters.connector import Connector, Slot
from roost_adapters.local_queue import LocalQueue
from roost_cli.errors import explain, is_expected
from roost_cli.local.agent_log import FORMATTER, LogWriter
from roost_cli.local.lifecycle import Phase
from roost_cli.local.request_log import logged
from roost_cli.local.run_records import recorded_run, runs_of
from roost_cli.local.saved_agents import adapter_for, drain_timeout_of
from roost_cli.terminal import CommandError

logger = logging.getLogger(__name__)

_CHECK_CONNECTION_EVERY = 0.5
_KEEP_TRYING_FOR = 300


class Superseded(CommandError):
    """Another connector took over on this machine while this one waited to be restarted."""


def run_connector(
    name: str,
    saved: SavedAgent,
    *,
    in_background: bool,
    keep_trying: bool = False,
    restarted: bool = False,
    on_phase: Callable[[Phase], None] | None = None,
) -> None:
    """Run a connector until a signal stops it. The last log record says why it ended.

    In the foreground, the caller must already have run the adapter's start-up checks.
    """
    set_up_logging(name, in_background=in_background)
    try:
        with recorded_run(
            name, in_background=in_background, drain_timeout=drain_timeout_of(saved)
        ) as record:

            def report(phase: Phase) -> None:
                # The supervisor must know of a start before `roost start` can report it.
                if on_phase:
                    on_phase(phase)
                record(phase)

            if in_background:
                run_until_signalled(_pass_checks(saved, report, keep_trying=keep_trying))
            if restarted and _would_replace_another(name, saved):
                raise Superseded(f"Another connector now runs {name} on this machine")
            queue = LocalQueue(name)
            connector = connector_for(saved, queue.slot)
            agent = _ReportingAgent(connector, saved, report, wait_for_hub=in_background)
            run_until_signalled(_serve(queue, connector, agent), agent.drain_if_replica)
    except Stopped:
        pass
    except Exception as error:
        if is_expected(error):
            logger.error("Stopped: %s", explain(error))
        else:
            logger.exception("Crashed")
        raise
    logger.info("Stopped")


def _would_replace_another(name: str, saved: SavedAgent) -> bool:
    others = [run for run in runs_of(name) if run.pid != os.getpid()]
    return any(not (saved.replica and run.drain_timeout) for run in others)


def connector_for(saved: SavedAgent, slot: Slot) -> Connector:
    return Connector(adapter_for(saved), slot=slot, idle_timeout=saved.idle_timeout)


def set_up_logging(name: str, *, in_background: bool) -> None:
    """Send log records to the agent's log. A second call changes nothing."""
    handlers: list[logging.Handler] = [LogWriter(name, capture_output=in_background)]
    if not in_background:
        terminal = logging.StreamHandler()
        terminal.setFormatter(FORMATTER)
        # Leave out this module's records, because the command prints the same error itself.
        terminal.addFilter(lambda record: record.name != __name__)
        handlers.append(terminal)
    logging.basicConfig(handlers=handlers)
    for package in ("roost", "roost_adapters", "roost_cli"):
        logging.getLogger(package).setLevel(logging.INFO)


async def _pass_checks(
    saved: SavedAgent, report: Callable[[Phase], None], *, keep_trying: bool
) -> None:
    """Run the adapter's start-up checks, and retry them if `keep_trying` is set.

    At login, something that the agent needs, such as a gateway or a mounted folder, may start after
    the agent does.
    """
    backoff = Backoff()
    while True:
        try:
            return await adapter_for(saved).check_available()
        except (ConfigError, OSError) as error:
            if not keep_trying or backoff.failing_for > _KEEP_TRYING_FOR:
                raise
            if not backoff.failing_for:
                logger.warning("%s; checking again for %d s", explain(error), _KEEP_TRYING_FOR)
                report(Phase.FAILING_CHECKS)
        await backoff.wait()


async def _serve(queue: LocalQueue, connector: Connector, agent: Agent) -> None:
    async with queue:
        await connector.serve(agent)


class _ReportingAgent(Agent):
    """An agent that reports whether it is online, or draining.

    With `wait_for_hub`, it keeps trying even if the hub is down at the first attempt.
    """

    def __init__(
        self,
        connector: Connector,
        saved: SavedAgent,
        report: Callable[[Phase], None],
        *,
        wait_for_hub: bool,
    ) -> None:
        super().__init__(
            logged(connector.reply),
            agent_id=saved.id,
            url=saved.hub,
            token=saved.token,
            agent_type=saved.type,
            on_upload=connector.receive,
            replica=saved.replica,
            max_calls=saved.max_calls,
            # More would wait in the local queue, where they time out and no replica can take them.
            prefetch=load_config().runtime.max_active_requests,
            resume_within=saved.resume_within,
            drain_timeout=saved.drain_timeout or DEFAULT_DRAIN_TIMEOUT,
        )
        self._report = report
        self._wait_for_hub = wait_for_hub
        self._watching: asyncio.Task[None] | None = None

    def drain_if_replica(self) -> bool:
        if (draining := self._drain_if_replica()) and self._watching:
            self._watching.cancel()
            self._report(Phase.DRAINING)
        return draining

    async def serve(self) -> None:
        watching = self._watching = asyncio.create_task(self._watch_connection())
        try:
            await (self._serve_with_retries() if self._wait_for_hub else super().serve())
        finally:
            watching.cancel()

    async def _serve_with_retries(self) -> None:
        backoff = Backoff()
        while True:
            try:
                return await super().serve()
            except Unreachable as error:
                if not backoff.failing_for:
                    logger.warning("%s; trying until it answers", error)
                    self._report(Phase.DISCONNECTED)
            await backoff.wait()

    async def _watch_connection(self) -> None:
        while True:
            await self.wait_until_online()
            self._report(Phase.ONLINE)
            while self.is_online:
                await asyncio.sleep(_CHECK_CONNECTION_EVERY)
            self._report(Phase.DISCONNECTED)
