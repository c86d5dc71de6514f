"""What streamed and async calls share: reading events, resuming, and answering questions."""

import abc
import contextlib
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

import httpx
import msgspec

from roost.answers import (
    OnQuestion,
    answer_body,
    get_answer,
    list_questions,
    losing_to_another_answer,
)
from roost.api import HubApi
from roost.backoff import Backoff
from roost.delegation import Delegation
from roost.directory import resolve_agent
from roost.errors import CallFailed, Refused, Unreachable
from roost.files.archives import PathLike, Progress, no_progress
from roost.files.fetching import fetch, path_on_hub, safe_names, save
from roost.question_tasks import QuestionTasks
from roost.retries import retrying, with_retries
from roost_protocol.calls import OpenQuestion
from roost_protocol.codes import ErrorCode
from roost_protocol.events import (
    AnsweredEvent,
    CallEvent,
    ChunkEvent,
    DoneEvent,
    ErrorEvent,
    Event,
    QuestionEvent,
)
from roost_protocol.frames import Attachment, Usage
from roost_protocol.reply_text import ReplyText
from roost_protocol.sse import EventReader, decode_event

T = TypeVar("T")

ACCEPT_EVENTS = {"Accept": "text/event-stream"}


@dataclass(frozen=True)
class Timeouts:
    """A client's `resume_timeout` and `silence`, in seconds."""

    resume: float
    silence: float


class BaseCall(abc.ABC):
    def __init__(
        self,
        api: HubApi,
        timeouts: Timeouts,
        agent: str,
        request_id: str,
        session_key: str | None,
        delegation: Delegation,
        on_question: OnQuestion | None,
    ) -> None:
        self.request_id = request_id
        self.session_key = session_key
        """Pass this to a later call to continue the conversation.

        It is set once the call starts, or once an attached call has been read or polled.
        """
        self.attachments: tuple[Attachment, ...] = ()
        """What the agent attached to its reply. Set when the reply is complete."""
        self.data: Any = None
        """The JSON value that the agent returned. Set when the reply is complete."""
        self.usage: Usage | None = None
        """What the agent says that the call used. Set when the call ends, even in a failure."""
        self._api = api
        self._timeouts = timeouts
        self._agent = agent
        self._delegation = delegation
        self._on_question = on_question
        self._handled: set[str] = set()
        """The questions that `on_question` has or had, so that a second reader skips them."""
        self._done_event: DoneEvent | None = None

    async def __aiter__(self) -> AsyncIterator[ChunkEvent]:
        async with contextlib.aclosing(self.events()) as events:
            async for event in events:
                if isinstance(event, ChunkEvent):
                    yield event

    async def text(self) -> str:
        """The whole reply, without thinking, tool activity or text that a reset withdrew."""
        text = ReplyText()
        async for chunk in self:
            text.add(chunk)
        return str(text)

    async def save_attachments(
        self, directory: PathLike, *, progress: Progress = no_progress
    ) -> list[Path]:
        """Wait for the reply, and stream the attachments that the hub stores into `directory`.

        Names are made safe and distinct, and replace files of the same name. Links to other servers
        are left out. A failure leaves no partial file.
        """
        stored = [each for each in (await self._ending()).attachments if path_on_hub(each)]
        return [
            await save(self._fetch(each, progress), Path(directory, name))
            for each, name in zip(stored, safe_names(stored), strict=True)
        ]

    async def read_attachment(self, attachment: Attachment) -> bytes:
        """The content of one of `attachments`. A link is fetched only from a public address."""
        return b"".join([piece async for piece in self._fetch(attachment)])

    async def events(self) -> AsyncGenerator[Event, None]:
        """Yield every event from the first through DoneEvent. After ErrorEvent, raise CallFailed.

        Later releases may add kinds of event, so ignore any that you do not know.
        """
        source = self._events_with_answers() if self._on_question else self._events()
        async with contextlib.aclosing(source) as events:
            try:
                async for event in events:
                    if isinstance(event, DoneEvent | ErrorEvent):
                        self._end(event)
                    yield event
                    if isinstance(event, ErrorEvent):
                        raise CallFailed(event.code, event.message)
            except Refused as error:
                if error.code == ErrorCode.GONE:
                    raise CallFailed(ErrorCode.DATA_LOST, error.message) from None
                raise

    async def questions(self) -> list[OpenQuestion]:
        """The call's open questions, oldest first."""
        return await self._with_retries(
            lambda: list_questions(self._api, self._delegation, self._agent, self.request_id)
        )

    async def answer(
        self, question_id: str, answer: str | bool, *, reason: str | None = None
    ) -> None:
        """Answer a question with text, or an approval with a bool. It is safe to repeat.

        Raises Refused with the code `conflict` if another answer came first, or it is too late.
        """
        body = answer_body(question_id, answer, reason)
        await self._request("POST", "calls/{id}/answer", body, self._delegation.headers())

    async def _events_with_answers(self) -> AsyncGenerator[CallEvent]:
        tasks = QuestionTasks(self._respond, self.questions)
        async with contextlib.aclosing(tasks.during(self._events())) as events:
            async for event in events:
                match event:
                    case QuestionEvent(to="caller"):
                        tasks.asked(event.question_id)
                    case AnsweredEvent():
                        tasks.closed(event.question_id)
                    case DoneEvent() | ErrorEvent():
                        await tasks.stop()
                yield event

    async def _respond(self, question: OpenQuestion) -> None:
        if not self._on_question or question.question_id in self._handled:
            return
        self._handled.add(question.question_id)
        try:
            if (answer := await get_answer(self._on_question, question)) is not None:
                with losing_to_another_answer():
                    await self.answer(question.question_id, answer)
        except BaseException:
            self._handled.discard(question.question_id)
            raise

    @abc.abstractmethod
    def _events(self) -> AsyncGenerator[CallEvent]:
        """Yield the call's events, of which the last is its ending."""

    @abc.abstractmethod
    def _open_stream(self, position: int) -> AbstractAsyncContextManager[httpx.Response]:
        """Ask the hub for the events after `position`."""

    @abc.abstractmethod
    async def _wait_for_end(self) -> None:
        """Raises CallFailed unless the call completes."""

    async def _ending(self) -> DoneEvent:
        if self._done_event is None:
            await self._wait_for_end()
        assert self._done_event
        return self._done_event

    def _end(self, ending: DoneEvent | ErrorEvent) -> None:
        self.usage = ending.usage
        if isinstance(ending, DoneEvent):
            self.attachments, self.data, self._done_event = ending.attachments, ending.data, ending

    def _fetch(
        self, attachment: Attachment, progress: Progress = no_progress
    ) -> AsyncGenerator[bytes]:
        headers = self._delegation.headers()
        return fetch(self._api, attachment, self._timeouts.resume, (), progress, headers)

    def _path(self, route: str) -> str:
        return f"/api/agents/{self._agent}/" + route.format(id=quote(self.request_id, safe=""))

    def _get_events(self, position: int | None) -> AbstractAsyncContextManager[httpx.Response]:
        resume = {} if position is None else {"Last-Event-ID": str(position)}
        return self._api.stream(
            "GET",
            self._path("calls/{id}/events"),
            query={"vocabulary": "call"},  # The call may have been made through the chat route.
            headers=ACCEPT_EVENTS | resume,
            silence=self._timeouts.silence,
        )

    async def _follow(self) -> AsyncGenerator[CallEvent]:
        """Yield each event once, through the ending, over as many connections as that takes."""
        position, backoff = 0, Backoff()
        answered: set[str] = set()
        ending: DoneEvent | ErrorEvent | None = None
        while ending is None:
            async with (
                retrying(backoff, self._timeouts.resume),
                self._open_stream(position) as response,
            ):
                reader = EventReader()
                async for data in response.aiter_bytes():
                    backoff.reset()
                    for raw in reader.feed(data):
                        event = _decode(raw.data)
                        position = int(raw.id) if raw.id else position
                        if isinstance(event, DoneEvent | ErrorEvent):
                            ending = event
                        elif isinstance(event, AnsweredEvent):
                            if event.question_id not in answered:
                                answered.add(event.question_id)
                                yield event
                        elif event:
                            yield event
                    if ending:
                        break
                else:
                    raise Unreachable(f"The stream from {self._api.url} was cut")
        yield ending

    async def _request(
        self, method: str, route: str, body: object = None, headers: dict[str, str] | None = None
    ) -> Any:
        return await self._with_retries(
            lambda: self._api.request(method, self._path(route), body, headers=headers)
        )

    async def _with_retries(self, attempt: Callable[[], Awaitable[T]]) -> T:
        self._agent = await resolve_agent(self._api, self._agent)
        return await with_retries(attempt, self._timeouts.resume)


def _decode(data: str) -> CallEvent | None:
    try:
        return decode_event(data.encode())
    except msgspec.ValidationError:
        return None  # Skip event types that are newer than this client.
