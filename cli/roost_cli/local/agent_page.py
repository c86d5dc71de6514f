"""A local agent's page on its hub."""

from roost import Unreachable
from roost.api import HubApi
from roost.config import SavedAgent
from roost.login import find_login
from roost_cli.hub_requests import quote_segment
from roost_cli.terminal import CommandError


async def page_url(agent: SavedAgent) -> str:
    """Return the URL of the author's page, which lists the agent once it is public."""
    try:
        async with HubApi.signed_in(find_login(agent.hub, agent.token)) as api:
            author = (await api.request("GET", "/api/developer/agents"))["author_login"]
    except Unreachable as error:
        raise CommandError(f"{error}; check that it is running") from None
    return f"{agent.hub}/authors/{quote_segment(author)}"
