"""From format 1, where an agent has one presence, to format 2, where each instance has its own.

Only agents that are online or awaited need converting, and the reaper's schedule lists them all.
Of the `:presence` of an agent that has left, format 2 reads only the fields that both have.
"""

import asyncio
import logging

import msgspec

from roost_hub.core.clock import to_ms
from roost_hub.core.settings import Settings
from roost_hub.store.client import Store
from roost_hub.store.script import Script

logger = logging.getLogger(__name__)

_BATCH = 200


class _Converted(msgspec.Struct):
    agents: int = 0
    calls: int = 0


class _ConvertAgent(Script[_Converted]):
    """Make an instance of an agent's presence, and give it the agent's open calls."""

    file = "format_2.lua"
    grace_ms: int


async def migrate(store: Store, settings: Settings) -> None:
    convert = _ConvertAgent(to_ms(settings.resume_grace))
    agents = calls = 0
    cursor = None
    while cursor != 0:
        cursor, scored = await store.command(
            "ZSCAN", store.key("audits"), cursor or 0, "COUNT", _BATCH
        )
        slots = [store.key(f"a:{agent_id.decode()}") for agent_id, _ in scored]
        for converted in await asyncio.gather(*(store.run(slot, convert) for slot in slots)):
            agents, calls = agents + converted.agents, calls + converted.calls
    logger.info(
        "Converted %d agents that were online or awaited, with %d open calls", agents, calls
    )
