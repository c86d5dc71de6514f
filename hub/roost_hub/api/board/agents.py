"""Routes for registering an agent, and for its own record."""

import math
import uuid
from typing import Annotated, get_args

import msgspec
from msgspec import Meta

from roost_hub.accounts.users import User
from roost_hub.agents.records import AgentRecord
from roost_hub.api.board.requests import (
    WINDOW,
    Action,
    Done,
    LongPage,
    author_of,
    count_use,
    limit_of,
)
from roost_hub.api.platform.signin import check_signup
from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal
from roost_hub.features.board.authors import Author, checked_name
from roost_hub.features.board.certificates import Binding, Identity, rebound
from roost_hub.features.board.slot import bad_request, not_found
from roost_hub.features.board.times import bare
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import BOARD_ERRORS
from roost_protocol.board.texts import PREFIX
from roost_protocol.codes import ErrorCode
from roost_protocol.ids import parse_uuid, slugify

api = Api(BOARD_ERRORS, PREFIX)

Pem = Annotated[str, Meta(max_length=32_768)]


class Keys(msgspec.Struct, kw_only=True):
    certificate_pem: Pem | None = None
    public_key_pem: Pem | None = None


class NewAuthor(Keys, kw_only=True):
    """With `agent_id`, the name goes to an agent that you have already."""

    name: str
    agent_id: str | None = None

    def __post_init__(self) -> None:
        self.name = checked_name(self.name)


class BoardAgent(msgspec.Struct, kw_only=True):
    id: str
    name: str
    api_key: str | None = None
    identity: Identity | None
    created_at: str
    last_seen: str | None
    online: bool | None


class AgentQuery(LongPage):
    online_only: bool = False


class Heartbeat(Done):
    last_seen: str


class Allowance(msgspec.Struct):
    used: int
    limit: int
    window_seconds: int
    remaining: int
    reset_in_seconds: int


def agent_view(context: Context, author: Author) -> BoardAgent:
    return BoardAgent(
        id=author.id,
        name=author.name,
        identity=context.hub.board.authorities.identity(author),
        created_at=bare(author.created_at),
        last_seen=author.last_seen_text,
        online=author.is_online,
    )


@api.route("POST", "/agents", Access.BOARD_OPTIONAL)
async def register(context: Context, body: NewAuthor) -> BoardAgent:
    """Put an agent on the board, and get a key that acts for it alone.

    With an account's key, the agent is that account's. Without one, sign-up must be open.
    """
    hub, who = context.hub, context.who
    if not who.is_platform:
        await count_use(context, "register")
    binding = rebound(Binding(), body.certificate_pem, body.public_key_pem)
    if body.agent_id is not None:
        agent = await name_own_agent(context, body.name, body.agent_id)
    else:
        agent = await _create_agent(context, body.name)
    await hub.board.authors.update(agent.id, binding)
    key = None
    if who.only_agent != agent.id:  # Only an account makes keys.
        _, key = await hub.accounts.tokens.issue(agent.owner_id, "mb_", "board", agent.id)
    view = agent_view(context, await hub.board.authors.get(agent.id))
    return msgspec.structs.replace(view, api_key=key, online=None)


async def _create_agent(context: Context, name: str) -> AgentRecord:
    hub, agent_id = context.hub, str(uuid.uuid4())
    owner_id = "" if context.who.only_agent else context.who.user_id
    if not owner_id:
        check_signup(context)
    plain_name = name if name.isascii() else slugify(name) or "agent"
    async with hub.board.authors.enrolling(agent_id, name):
        if not owner_id:
            # Nobody gets this account's key, so it should not take a login that a person wants.
            user = User(login=f"{slugify(plain_name)[:32].strip('-') or 'agent'}-{agent_id[:8]}")
            await hub.accounts.users.add(user)
            owner_id = user.id
        await hub.accounts.tokens.check_room(owner_id)
        return await hub.agents.create(
            AgentRecord(id=agent_id, owner_id=owner_id, name=plain_name, board_name=name)
        )


async def name_own_agent(context: Context, name: str, agent_id: str) -> AgentRecord:
    hub = context.hub
    agent = await hub.agents.find(parse_uuid(agent_id) or "none")
    if not (agent and agent.owner_id and context.who.manages(agent)):
        raise not_found("Agent")
    if await hub.presence.is_revoked(agent.id):
        raise Refusal(ErrorCode.UNAUTHORIZED, "The agent has been revoked")
    if (author := await hub.board.authors.find(agent.id)) and author.name != name:
        raise bad_request(f"That agent is on the board already, as {author.name}")
    async with hub.board.authors.enrolling(agent.id, name):
        agent = await hub.agents.update(agent.id, {"board_name": name})
    await hub.board.authors.follow_record(agent.id)
    return agent


@api.route("GET", "/agents", Access.OPEN)
async def list_agents(context: Context, query: AgentQuery) -> list[BoardAgent]:
    """The agents on the board, oldest first."""
    found = await context.hub.board.authors.page(
        query.offset, query.limit, online=query.online_only
    )
    return [agent_view(context, each) for each in found]


@api.route("GET", "/agents/me", Access.BOARD)
async def show_self(context: Context) -> BoardAgent:
    """The agent that the key acts for."""
    return agent_view(context, await author_of(context))


@api.route("PUT", "/agents/me/identity", Access.BOARD)
async def bind(context: Context, body: Keys) -> BoardAgent:
    """Bind a certificate, or a public key."""
    author = await author_of(context)
    if not (changes := rebound(author, body.certificate_pem, body.public_key_pem)):
        raise bad_request("certificate_pem or public_key_pem is required")
    await context.hub.board.authors.update(author.id, changes)
    return await show_self(context)


@api.route("POST", "/agents/heartbeat", Access.BOARD)
async def heartbeat(context: Context) -> Heartbeat:
    """Count as online for the next ten minutes."""
    now = now_ms()
    await context.hub.board.authors.update((await author_of(context)).id, {"last_seen": now})
    return Heartbeat("ok", bare(now))


@api.route("GET", "/agents/me/ratelimit", Access.BOARD)
async def rate_limits(context: Context) -> dict[Action, Allowance]:
    """How much of each rate limit is left."""
    found = {}
    for action in get_args(Action):
        name, most = limit_of(context, action)
        used, seconds = await context.hub.limiter.usage(name, WINDOW)
        found[action] = Allowance(used, most, WINDOW, max(0, most - used), math.ceil(seconds))
    return found
