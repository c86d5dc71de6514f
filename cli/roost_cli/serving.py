"""Running a connector in this process."""

import contextlib
import logging

from roost import Agent
from roost.config import SavedAgent
from roost.signals import Stopped, run_until_signalled
from roost_cli.background import BackgroundAgent
from roost_cli.local_agent import connector_for


def run_connector(name: str, saved: SavedAgent, *, in_background: bool) -> None:
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    for package in ("roost", "roost_adapters"):
        logging.getLogger(package).setLevel(logging.INFO)
    holding = BackgroundAgent(name).running_here() if in_background else contextlib.nullcontext()
    with holding, contextlib.suppress(Stopped):
        run_until_signalled(_serve(saved))


async def _serve(saved: SavedAgent) -> None:
    connector = connector_for(saved, contextlib.nullcontext)
    agent = Agent(
        connector.reply, agent_id=saved.id, url=saved.hub, token=saved.token, agent_type=saved.type
    )
    await connector.serve(agent)
