"""The A2A 1.0 messages that the gateway reads and writes, as JSON has them."""

from datetime import datetime
from enum import StrEnum
from typing import Annotated, Any, Literal

import msgspec
from msgspec import UNSET, Meta, UnsetType

from roost_hub.core.fields import Identifier, matching

VERSION = "1.0"

# As everywhere in A2A, an empty string means the same as a missing field.
OptionalId = Annotated[str, matching(r"[^\x00-\x1f\x7f]{0,256}", "up to 256 printable characters")]
PageToken = Annotated[str, matching(r"(\d{1,18}\.[\w-]{1,64})?", "a nextPageToken")]


class Shape(msgspec.Struct, rename="camel", omit_defaults=True):
    pass


class State(StrEnum):
    UNSPECIFIED = "TASK_STATE_UNSPECIFIED"
    WORKING = "TASK_STATE_WORKING"
    COMPLETED = "TASK_STATE_COMPLETED"
    FAILED = "TASK_STATE_FAILED"
    CANCELED = "TASK_STATE_CANCELED"
    # A call is never in these states, but a client may filter by them.
    SUBMITTED = "TASK_STATE_SUBMITTED"
    INPUT_REQUIRED = "TASK_STATE_INPUT_REQUIRED"
    AUTH_REQUIRED = "TASK_STATE_AUTH_REQUIRED"
    REJECTED = "TASK_STATE_REJECTED"


class Part(Shape):
    text: str | None = None
    data: Any = UNSET  # null is valid data, so UNSET marks a missing field.
    raw: str | None = None
    url: str | None = None
    filename: str | None = None
    media_type: str | None = None


class Metadata(msgspec.Struct):
    parent_request_id: OptionalId | None = None
    """The call that the calling agent is working on."""


class UserMessage(Shape):
    message_id: Identifier
    role: Literal["ROLE_USER"]
    parts: Annotated[list[Part], Meta(min_length=1, max_length=1000)]
    context_id: OptionalId | None = None
    task_id: OptionalId | None = None
    metadata: Metadata | None = None


class Configuration(Shape):
    return_immediately: bool | None = None
    task_push_notification_config: dict[str, Any] | None = None


class SendParams(Shape):
    message: UserMessage
    configuration: Configuration | None = None


class TaskParams(Shape):
    id: Identifier


class ListParams(Shape):
    context_id: OptionalId | None = None
    status: State | None = None
    status_timestamp_after: Annotated[datetime, Meta(tz=True)] | None = None
    page_size: Annotated[int, Meta(ge=1, le=100)] | None = None
    page_token: PageToken | None = None
    include_artifacts: bool | None = None


class AgentMessage(Shape):
    message_id: str
    task_id: str
    context_id: str
    role: Literal["ROLE_AGENT"]
    parts: list[Part]
    metadata: dict[str, str]


class Status(Shape):
    state: State
    timestamp: str
    message: AgentMessage | None = None


class Artifact(Shape):
    artifact_id: str
    parts: list[Part]


class Task(Shape):
    id: str
    context_id: str
    status: Status
    artifacts: list[Artifact] | UnsetType = UNSET


class TaskPage(Shape):
    tasks: list[Task]
    next_page_token: str
    page_size: int
    total_size: int


class StatusUpdate(Shape):
    task_id: str
    context_id: str
    status: Status


class ArtifactUpdate(Shape):
    task_id: str
    context_id: str
    artifact: Artifact
    append: bool = False
    last_chunk: bool = False
