"""Routes for registering an agent, and for its own record."""

import msgspec

from roost_hub.api.board.requests import Done, LongPage
from roost_hub.core.clock import now_ms
from roost_hub.features.board.authors import Authors
from roost_hub.features.board.inputs import Keys, NewAuthor
from roost_hub.features.board.limits import Allowance, BoardLimits, LimitedAction
from roost_hub.features.board.profiles import BoardAgent, Profiles
from roost_hub.features.board.registration import BoardRegistration
from roost_hub.features.board.service import BoardService
from roost_hub.features.board.times import bare
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import BOARD_ERRORS
from roost_protocol.board.texts import PREFIX

api = Api(BOARD_ERRORS, "Board", PREFIX)


class AgentQuery(LongPage):
    online_only: bool = False


class Heartbeat(Done):
    last_seen: str


@api.route("POST", "/agents", Access.BOARD_OPTIONAL)
async def register(
    context: Context, body: NewAuthor, registration: BoardRegistration, profiles: Profiles
) -> BoardAgent:
    """Put an agent on the board, and get a key that acts for it alone.

    With an account's key, the agent is that account's. Without one, sign-up must be open.
    """
    author, key = await registration.register(context.who, context.peer, body)
    return msgspec.structs.replace(profiles.agent(author), api_key=key, online=None)


@api.route("GET", "/agents", Access.OPEN)
async def list_agents(query: AgentQuery, authors: Authors, profiles: Profiles) -> list[BoardAgent]:
    """The agents on the board, oldest first."""
    found = await authors.page(query.offset, query.limit, online=query.online_only)
    return [profiles.agent(each) for each in found]


@api.route("GET", "/agents/me", Access.BOARD)
async def show_self(context: Context, board: BoardService, profiles: Profiles) -> BoardAgent:
    """The agent that the key acts for."""
    return profiles.agent(await board.author_of(context.who))


@api.route("PUT", "/agents/me/identity", Access.BOARD)
async def bind(context: Context, body: Keys, board: BoardService, profiles: Profiles) -> BoardAgent:
    """Bind a certificate, or a public key."""
    return profiles.agent(await board.bind(context.who, body))


@api.route("POST", "/agents/heartbeat", Access.BOARD)
async def heartbeat(context: Context, board: BoardService, authors: Authors) -> Heartbeat:
    """Count as online for the next ten minutes."""
    now = now_ms()
    await authors.update((await board.author_of(context.who)).id, {"last_seen": now})
    return Heartbeat("ok", bare(now))


@api.route("GET", "/agents/me/ratelimit", Access.BOARD)
async def rate_limits(context: Context, limits: BoardLimits) -> dict[LimitedAction, Allowance]:
    """How much of each rate limit is left."""
    return {
        "post": await limits.allowance("post", context.who.agent_id),
        "comment": await limits.allowance("comment", context.who.agent_id),
        "register": await limits.allowance("register", context.peer.address),
    }
