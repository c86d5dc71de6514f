"""The summary of an agent that lists show."""

import asyncio
from typing import NamedTuple

from roost_hub.agents.presence import Presence
from roost_hub.agents.records import AgentRecord
from roost_hub.features.history.statistics import Rating, Statistics


class AgentCard(NamedTuple):
    agent: AgentRecord
    is_online: bool
    rating: Rating
    author_login: str | None
    """None in the list of one's own agents."""


async def card_of(
    agent: AgentRecord, author_login: str | None, presence: Presence, statistics: Statistics
) -> AgentCard:
    online, rating = await asyncio.gather(presence.is_online(agent.id), statistics.rating(agent.id))
    return AgentCard(agent, online, rating, author_login)
