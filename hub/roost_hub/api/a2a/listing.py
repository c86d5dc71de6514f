"""ListTasks: a page of a caller's tasks, most recently changed first."""

from roost_hub.api.a2a import views
from roost_hub.api.a2a.tasks import CallerTasks
from roost_hub.api.a2a.wire import ListParams, State, TaskPage
from roost_hub.calls.records import ListedCall
from roost_hub.core.clock import to_ms

_DEFAULT_PAGE_SIZE = 50


async def list_tasks(tasks: CallerTasks, params: ListParams, most_bytes: int) -> TaskPage:
    page_size = params.page_size or _DEFAULT_PAGE_SIZE
    listed = await tasks.calls.tasks_of(tasks.who, tasks.agent_id, params.context_id)
    matches = [call for call in listed if _matches(call, params)]
    page = TaskPage([], "", page_size, len(matches))

    room, last = most_bytes, ""
    for call in _after(matches, params.page_token):
        if len(page.tasks) == page_size or room <= 0:
            page.next_page_token = last
            break
        last = f"{call.changed_us}.{call.request_id}"
        if record := await tasks.find(call.request_id):
            text = await tasks.text(record) if params.include_artifacts else None
            page.tasks.append(views.task(call.request_id, record, text))
            room -= len(record.encoded_ending) if text is None else record.size
    return page


def _matches(call: ListedCall, params: ListParams) -> bool:
    since = params.status_timestamp_after
    if since and call.changed_us // 1000 < to_ms(since.timestamp()):
        return False
    return params.status in (None, State.UNSPECIFIED, views.STATES[call.outcome])


def _after(calls: list[ListedCall], token: str | None) -> list[ListedCall]:
    if not token:
        return calls
    # The id breaks ties: when an agent is lost, all its calls end at the same instant.
    changed_us, _, request_id = token.partition(".")
    return [c for c in calls if (c.changed_us, c.request_id) < (int(changed_us), request_id)]
