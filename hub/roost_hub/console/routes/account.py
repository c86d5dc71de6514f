"""A user's keys and profile, and the public page of an author."""

import asyncio

from starlette.responses import Response

from roost_hub.accounts.agent_service import AgentService
from roost_hub.accounts.inputs import NewToken, ProfileChanges
from roost_hub.accounts.policy import Action
from roost_hub.accounts.principal import ANONYMOUS
from roost_hub.accounts.service import Accounts
from roost_hub.accounts.subscriptions import Subscriptions
from roost_hub.accounts.tokens import Tokens
from roost_hub.accounts.users import Users
from roost_hub.agents.presence import Presence
from roost_hub.console.cards import card_of
from roost_hub.console.pages import Pages
from roost_hub.console.paging import Paged
from roost_hub.console.visit import Visit
from roost_hub.core.fields import given_fields
from roost_hub.features.history.statistics import Statistics
from roost_hub.web.access import Access

pages = Pages()

_PER_PAGE = 50


@pages.route("GET", "/keys", Access.ACCOUNT)
async def keys_page(visit: Visit, tokens: Tokens, agents: AgentService) -> Response:
    return await _with_keys(visit, "keys.html", None, tokens, agents)


@pages.route("POST", "/keys", Access.ACCOUNT)
async def create_key(
    visit: Visit, body: NewToken, tokens: Tokens, agents: AgentService
) -> Response:
    _, secret = await tokens.issue(visit.who.user_id, body.prefix, body.name)
    return await _with_keys(visit, "parts/keys.html", secret, tokens, agents)


async def _with_keys(
    visit: Visit, template: str, secret: str | None, tokens: Tokens, agents: AgentService
) -> Response:
    who = visit.who
    keys = [(each, each.hash == who.key_hash) for each in await tokens.of_user(who.user_id)]
    own = await agents.of_owner(who, Action.MANAGE_AGENT, who.user_id)
    names = {agent.id: agent.name for agent in own}
    return visit.show(template, keys=keys[::-1], agent_names=names, secret=secret)


@pages.route("POST", "/keys/{token_id}/revoke", Access.ACCOUNT)
async def revoke_key(visit: Visit, accounts: Accounts) -> None:
    await accounts.revoke(await accounts.own_token(visit.who, visit.path("token_id")))


@pages.route("GET", "/profile", Access.ACCOUNT)
async def profile_page(
    visit: Visit, query: Paged, users: Users, subscriptions: Subscriptions
) -> Response:
    subscribers = await subscriptions.to_author(visit.who.user_id, *query.window(_PER_PAGE))
    own = await subscriptions.of_user(visit.who.user_id)
    user_ids = [*(each.user_id for each in subscribers), *(each.author_id for each in own)]
    return visit.show(
        "profile.html",
        subscribers=query.cut(subscribers, _PER_PAGE),
        subscriptions=own,
        logins={user.id: user.login for user in await asyncio.gather(*map(users.get, user_ids))},
    )


@pages.route("POST", "/profile", Access.ACCOUNT)
async def update_profile(visit: Visit, body: ProfileChanges, users: Users) -> None:
    await users.update(visit.who.user_id, given_fields(body))


@pages.route("POST", "/subscribers/{user}/approve", Access.ACCOUNT)
async def approve_subscriber(visit: Visit, users: Users, subscriptions: Subscriptions) -> None:
    await subscriptions.approve((await users.get(visit.path("user"))).id, visit.who.user_id)


@pages.route("POST", "/subscribers/{user}/remove", Access.ACCOUNT)
async def remove_subscriber(visit: Visit, users: Users, subscriptions: Subscriptions) -> None:
    user = await users.get(visit.path("user"))
    await subscriptions.remove_subscriber(user.id, visit.who.user_id)


@pages.route("POST", "/authors/{author_id}/subscribe", Access.ACCOUNT)
async def subscribe(visit: Visit, users: Users, subscriptions: Subscriptions) -> None:
    await subscriptions.subscribe(visit.who.user_id, await users.get(visit.path("author_id")))


@pages.route("POST", "/authors/{author_id}/unsubscribe", Access.ACCOUNT)
async def unsubscribe(visit: Visit, users: Users, subscriptions: Subscriptions) -> None:
    await subscriptions.remove(visit.who.user_id, (await users.get(visit.path("author_id"))).id)


@pages.route("GET", "/authors/{login}", Access.OPTIONAL)
async def author_page(
    visit: Visit,
    users: Users,
    agents: AgentService,
    subscriptions: Subscriptions,
    presence: Presence,
    statistics: Statistics,
) -> Response:
    """Lists the agents that anybody may see, whoever the visitor is."""
    author = await users.get(visit.path("login"))
    public = await agents.of_owner(ANONYMOUS, Action.VIEW_AGENT, author.id)
    cards = [await card_of(agent, author.login, presence, statistics) for agent in public]
    own = await subscriptions.of_user(visit.who.user_id) if visit.user else []
    status = next((each.status for each in own if each.author_id == author.id), None)
    return visit.show("author.html", author=author, agents=cards, status=status)
