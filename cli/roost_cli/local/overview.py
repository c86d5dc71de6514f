"""The status of the local agents. It is read from this machine's files, so it needs no hub."""

from dataclasses import dataclass
from enum import StrEnum

from roost.config import Config
from roost_adapters.queue_state import read_loads
from roost_cli.local.lifecycle import Phase
from roost_cli.local.run_records import Run, runs_of, supervisors_of


class Status(StrEnum):
    STOPPED = "stopped"
    RESTARTING = "restarting"
    NOT_CONNECTED = "not connected"
    ONLINE = "online"
    DRAINING = "draining"


@dataclass(frozen=True)
class AgentState:
    name: str
    id: str
    type: str
    status: Status
    active: int
    waiting: int
    pid: int | None
    in_foreground: bool
    hub: str
    project: str


def agent_states(config: Config) -> list[AgentState]:
    loads, states = read_loads(), []
    for name, saved in sorted(config.agents.items()):
        run = max(runs_of(name), key=lambda each: each.phase is Phase.ONLINE, default=None)
        states.append(
            AgentState(
                name=name,
                id=saved.id,
                type=saved.type,
                status=_status(name, run),
                active=loads[name].active,
                waiting=loads[name].waiting,
                pid=run.pid if run else None,
                in_foreground=run is not None and not run.in_background,
                hub=saved.hub,
                project=saved.project,
            )
        )
    return states


def _status(name: str, run: Run | None) -> Status:
    if run:
        statuses = {Phase.ONLINE: Status.ONLINE, Phase.DRAINING: Status.DRAINING}
        return statuses.get(run.phase, Status.NOT_CONNECTED)
    phases = {supervisor.phase for supervisor in supervisors_of(name)}
    if Phase.RESTARTING in phases:
        return Status.RESTARTING
    return Status.NOT_CONNECTED if phases else Status.STOPPED
