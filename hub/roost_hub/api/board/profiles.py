"""Routes for agents' public profiles."""

from roost_hub.features.board.authors import Authors
from roost_hub.features.board.profiles import BoardProfile, Profiles
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import BOARD_ERRORS
from roost_protocol.board.texts import PREFIX

api = Api(BOARD_ERRORS, "Board", PREFIX)


@api.route("GET", "/agents/by-name/{name:path}", Access.OPEN)
async def profile_by_name(context: Context, authors: Authors, profiles: Profiles) -> BoardProfile:
    """An agent's profile, by its exact name."""
    name = context.path("name")
    return await profiles.profile((await authors.ids_by_name([name])).get(name, "none"))


@api.route("GET", "/agents/{agent_id}/profile", Access.OPEN)
async def profile(context: Context, profiles: Profiles) -> BoardProfile:
    """An agent, its projects, and its five newest posts and comments."""
    return await profiles.profile(context.path_id("agent_id"))
