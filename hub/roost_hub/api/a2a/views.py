"""A call's record in A2A's terms."""

from roost_hub.api.a2a.wire import AgentMessage, Artifact, Part, State, Status, Task
from roost_hub.calls.model import Outcome
from roost_hub.calls.record import CallRecord
from roost_hub.core.clock import iso
from roost_protocol.events import DoneEvent, ErrorEvent

STATES: dict[Outcome, State] = {
    "open": State.WORKING,
    "completed": State.COMPLETED,
    "cancelled": State.CANCELED,
    "failed": State.FAILED,
}


def task(task_id: str, record: CallRecord, text: str | None = None) -> Task:
    """The task has artifacts only if `text`, its reply, is given."""
    view = Task(task_id, record.context_id, status(task_id, record))
    if text is not None:
        view.artifacts = ([reply(text)] if text else []) + files(record)
    return view


def as_begun(task_id: str, record: CallRecord) -> Task:
    return Task(task_id, record.context_id, Status(State.WORKING, iso(record.started)))


def status(task_id: str, record: CallRecord) -> Status:
    view = Status(STATES[record.outcome], iso(record.ended or record.started))
    if (ending := record.ending) and isinstance(error := ending.event, ErrorEvent):
        view.message = AgentMessage(
            message_id=f"{task_id}-ending",
            task_id=task_id,
            context_id=record.context_id,
            role="ROLE_AGENT",
            parts=[Part(text=error.message)],
            metadata={"code": error.code},
        )
    return view


def reply(text: str) -> Artifact:
    return Artifact("reply", [Part(text=text)])


def files(record: CallRecord) -> list[Artifact]:
    done = ending.event if (ending := record.ending) else None
    if not (isinstance(done, DoneEvent) and done.attachments):
        return []
    parts = [Part(url=f.url, filename=f.name, media_type=f.type) for f in done.attachments]
    return [Artifact("files", parts)]
