"""The chat page. A message starts an async call, and the page streams any running call's events."""

import msgspec
from starlette.responses import HTMLResponse, Response

from roost_hub.accounts.agent_service import AgentService
from roost_hub.accounts.policy import Action, Policy
from roost_hub.agents.presence import Presence
from roost_hub.calls.model import TaskOptions
from roost_hub.calls.service import CallService
from roost_hub.calls.spec import CallSpec
from roost_hub.console.markdown import to_html
from roost_hub.console.pages import Pages
from roost_hub.console.paging import Paged, Slice
from roost_hub.console.visit import Visit
from roost_hub.core.fields import HeaderSafeId, Text
from roost_hub.features.history.sessions import SessionHistory
from roost_hub.features.history.statistics import NewRating, Statistics
from roost_hub.web.access import Access
from roost_hub.web.calls import EventsQuery, call_key_in, conversation_in, resume_stream
from roost_protocol.calls import Turn

pages = Pages()

_CHAT = "/chat/{agent_id}"
_SESSION = _CHAT + "/{session_key}"
_CALL = _CHAT + "/calls/{request_id}"
_SESSIONS_LISTED = 100
_TURNS_PER_PAGE = 50


class Draft(msgspec.Struct):
    text: str


class NewMessage(msgspec.Struct):
    task_description: Text
    request_id: HeaderSafeId | None = None


@pages.route("GET", _CALL + "/events", Access.ACCOUNT)
async def events(visit: Visit, query: EventsQuery, calls: CallService) -> Response:
    return await resume_stream(visit, calls, query.vocabulary)


@pages.route("POST", _CALL + "/cancel", Access.ACCOUNT)
async def cancel(visit: Visit, calls: CallService) -> None:
    await calls.cancel(visit.who, call_key_in(visit))


@pages.route("POST", _CHAT + "/rate", Access.ACCOUNT)
async def rate(visit: Visit, body: NewRating, statistics: Statistics) -> None:
    await statistics.rate(visit.who, visit.agent_id, body)


@pages.route("GET", _SESSION, Access.ACCOUNT)
@pages.route("GET", _CHAT, Access.ACCOUNT)
async def chat_page(
    visit: Visit,
    query: Paged,
    agents: AgentService,
    history: SessionHistory,
    presence: Presence,
    policy: Policy,
) -> Response:
    key = visit.request.path_params.get("session_key", "")
    turns = await _turns(visit, history, key, query) if key else Slice[Turn]([], 1, has_more=False)
    agent = await agents.callable(visit.who, visit.agent_id)
    # Render the latest first, since those matter most if the time for Markdown runs out.
    replies = await to_html([each.reply or "" for each in reversed(turns.items)])
    return visit.show(
        "chat.html",
        agent=agent,
        is_own=await policy.can(visit.who, Action.MANAGE_AGENT, agent),
        online=await presence.is_online(agent.id),
        sessions=await history.sessions(visit.who, agent.id, 0, _SESSIONS_LISTED),
        session_key=key,
        turns=turns,
        replies=replies[::-1],
    )


async def _turns(visit: Visit, history: SessionHistory, key: str, query: Paged) -> Slice[Turn]:
    """The first page has the latest turns."""
    session = visit.who, visit.agent_id, key
    end = max(0, (await history.turns(*session, 0, 0)).total - query.window(_TURNS_PER_PAGE)[0])
    start = max(0, end - _TURNS_PER_PAGE)
    turns: list[Turn] = []
    while more := (
        await history.turns(*session, start + len(turns), end - start - len(turns))
    ).turns:
        turns += more
    return Slice(turns, query.page, has_more=start > 0)


@pages.route("POST", _CHAT, Access.ACCOUNT)
async def send(visit: Visit, body: NewMessage, calls: CallService) -> Response:
    spec = CallSpec(
        agent_id=visit.agent_id,
        content=body.task_description,
        session=conversation_in(visit),
        request_id=body.request_id,
        task=TaskOptions(),
    )
    started = await calls.start(visit.who, spec)
    return visit.go_to(f"/chat/{visit.agent_id}/{started.session_id}")


@pages.route("POST", _SESSION + "/delete", Access.ACCOUNT)
async def delete_session(visit: Visit, history: SessionHistory) -> Response:
    await history.delete(visit.who, visit.agent_id, visit.path("session_key"))
    return visit.go_to(f"/chat/{visit.agent_id}")


@pages.route("POST", "/markdown", Access.ACCOUNT)
async def render_markdown(visit: Visit, body: Draft) -> Response:
    """Render a reply that is still streaming, so that the page needs no renderer of its own."""
    return HTMLResponse((await to_html([body.text]))[0])
