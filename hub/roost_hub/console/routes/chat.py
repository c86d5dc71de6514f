"""Chat. A message starts an async call, and the page follows the log of any that is running."""

import msgspec
from starlette.responses import HTMLResponse, Response

from roost_hub.api.platform import calls
from roost_hub.api.platform import history as conversations
from roost_hub.console.markdown import to_html
from roost_hub.console.pages import Pages
from roost_hub.console.paging import Paged, Slice
from roost_hub.console.visit import Visit
from roost_hub.features.history.sessions import Turn
from roost_hub.web.access import Access

pages = Pages()

_CHAT = "/chat/{agent_id}"
_SESSION = _CHAT + "/{session_key}"
_CALL = _CHAT + "/calls/{request_id}"
_SESSIONS_LISTED = 100
_TURNS_PER_PAGE = 50


class Draft(msgspec.Struct):
    text: str


pages.route("GET", _CALL + "/events", Access.ACCOUNT)(calls.events)
pages.route("POST", _CALL + "/cancel", Access.ACCOUNT)(calls.cancel)
pages.route("POST", _CHAT + "/rate", Access.ACCOUNT)(conversations.rate)


@pages.route("GET", _CHAT, Access.ACCOUNT)
async def new_chat_page(visit: Visit) -> Response:
    return await _chat_page(visit, "", Slice([], 1, has_more=False))


@pages.route("GET", _SESSION, Access.ACCOUNT)
async def session_page(visit: Visit, query: Paged) -> Response:
    """The first page has the latest turns."""
    key = visit.path("session_key")
    session, history = (visit.agent_id, visit.who.caller, key), visit.hub.conversations.history
    end = max(0, (await history(*session, 0, 0)).total - query.window(_TURNS_PER_PAGE)[0])
    start = max(0, end - _TURNS_PER_PAGE)
    turns = (await history(*session, start, end - start)).turns
    return await _chat_page(visit, key, Slice(turns, query.page, has_more=start > 0))


async def _chat_page(visit: Visit, session_key: str, turns: Slice[Turn]) -> Response:
    hub = visit.hub
    agent = await hub.gate.reachable(visit.who, visit.agent_id)
    # Latest first, since those matter most should the time for Markdown run out.
    replies = await to_html([each.reply or "" for each in reversed(turns.items)])
    return visit.show(
        "chat.html",
        agent=agent,
        online=await hub.presence.find(agent.id) is not None,
        sessions=await hub.conversations.sessions(agent.id, visit.who.caller, 0, _SESSIONS_LISTED),
        session_key=session_key,
        turns=turns,
        replies=replies[::-1],
    )


@pages.route("POST", _CHAT, Access.ACCOUNT)
async def send(visit: Visit, body: calls.CallRequest) -> Response:
    accepted = await calls.call(visit, msgspec.structs.replace(body, mode="async"))
    assert isinstance(accepted, calls.Accepted)
    return visit.go_to(f"/chat/{visit.agent_id}/{accepted.session_key}")


@pages.route("POST", _SESSION + "/delete", Access.ACCOUNT)
async def forget(visit: Visit) -> Response:
    await conversations.forget_session(visit)
    return visit.go_to(f"/chat/{visit.agent_id}")


@pages.route("POST", "/markdown", Access.ACCOUNT)
async def render_markdown(visit: Visit, body: Draft) -> Response:
    """For a reply that is still arriving, so that there is one renderer and one sanitiser."""
    return HTMLResponse((await to_html([body.text]))[0])
