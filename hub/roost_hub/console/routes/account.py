"""A user's keys and profile, and the public page of an author."""

from starlette.responses import Response

from roost_hub.api.platform import account as accounts
from roost_hub.api.platform import subscriptions as social
from roost_hub.api.platform.directory import discovered
from roost_hub.console.pages import Pages
from roost_hub.console.paging import Paged
from roost_hub.console.visit import Visit
from roost_hub.core.fields import Page
from roost_hub.features.directory.index import Listing
from roost_hub.web.access import Access

pages = Pages()

_PER_PAGE = 50

pages.route("POST", "/keys/{token_id}/revoke", Access.ACCOUNT)(accounts.revoke_token)
pages.route("POST", "/profile", Access.ACCOUNT)(accounts.update_profile)
pages.route("POST", "/subscribers/{user}/approve", Access.ACCOUNT)(social.approve_subscriber)
pages.route("POST", "/subscribers/{user}/remove", Access.ACCOUNT)(social.remove_subscriber)
pages.route("POST", "/authors/{author_id}/subscribe", Access.ACCOUNT)(social.subscribe)
pages.route("POST", "/authors/{author_id}/unsubscribe", Access.ACCOUNT)(social.unsubscribe)


@pages.route("GET", "/keys", Access.ACCOUNT)
async def keys_page(visit: Visit) -> Response:
    return await _with_keys(visit, "keys.html", None)


@pages.route("POST", "/keys", Access.ACCOUNT)
async def create_key(visit: Visit, body: accounts.NewToken) -> Response:
    return await _with_keys(visit, "parts/keys.html", await accounts.create_token(visit, body))


async def _with_keys(visit: Visit, template: str, made: accounts.TokenView | None) -> Response:
    tokens = await visit.hub.accounts.tokens.of_user(visit.who.user_id)
    names = {each.id: each.name for each in await visit.hub.agents.of_owner(visit.who.user_id)}
    keys = [(accounts.TokenView.of(each), each.hash == visit.who.key_hash) for each in tokens]
    return visit.show(template, keys=keys[::-1], agent_names=names, made=made)


@pages.route("GET", "/profile", Access.ACCOUNT)
async def profile_page(visit: Visit, query: Paged) -> Response:
    offset, limit = query.window(_PER_PAGE)
    listed = await social.list_subscribers(visit, Page(limit, offset))
    return visit.show(
        "profile.html",
        subscribers=query.cut(listed.subscribers, _PER_PAGE),
        subscriptions=(await social.list_subscriptions(visit)).subscriptions,
    )


@pages.route("GET", "/authors/{login}", Access.OPTIONAL)
async def author_page(visit: Visit) -> Response:
    hub = visit.hub
    author = await hub.accounts.users.get(visit.path("login"))
    agents = [
        await discovered(visit, Listing(each, await hub.presence.find(each.id) is not None))
        for each in await hub.agents.of_owner(author.id)
        if each.is_published and each.visibility == "public"
    ]
    own = await hub.subscriptions.of_user(visit.who.user_id) if visit.user else []
    status = next((each.status for each in own if each.author_id == author.id), None)
    return visit.show("author.html", author=social.Author.of(author), agents=agents, status=status)
