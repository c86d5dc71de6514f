"""Following a call to its end, and telling the user what it waits for on the way.

A call's status says whether it is queued or waits for an answer. Its events say where in the reply
a question comes, and who answered it. So one of the two is read for the reply, and the other in
the background, where a failure is left for the first to report.
"""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, Callable, Sequence

from roost import (
    AnsweredEvent,
    AsyncCall,
    CallStatus,
    Client,
    DoneEvent,
    ErrorEvent,
    Event,
    OpenQuestion,
    QuestionEvent,
    RoostError,
)
from roost.answers import losing_to_another_answer
from roost.async_call import completed
from roost.question_tasks import QuestionTasks
from roost_cli.calls.answering import answer_command
from roost_cli.calls.prompts import can_prompt, describe, prompt_for
from roost_cli.calls.target import Target
from roost_cli.terminal import one_line, print_note

_LAST_EVENTS_TIMEOUT = 2


class Follower:
    def __init__(
        self,
        client: Client,
        target: Target,
        call: AsyncCall,
        *,
        may_prompt: bool = True,
        on_state: Callable[[str | None], None] = lambda state: None,
    ) -> None:
        self.target = target
        self.call = call
        self._client = client
        self._may_prompt = may_prompt
        self._on_state = on_state
        self._tasks = QuestionTasks(self._ask, call.questions)
        self._terminal = asyncio.Lock()
        self._notice = ""
        self._is_interactive = False
        """Known once the hub has shown one of its questions."""
        self._unlisted: Sequence[OpenQuestion] = ()
        self._shown: dict[str, str | None] = {}
        """The questions that the user has seen, each with their answer if they gave one."""

    async def events(self) -> AsyncGenerator[Event]:
        """Like `AsyncCall.events`."""
        polling = asyncio.create_task(self._poll_in_background())
        try:
            async with contextlib.aclosing(self._tasks.during(self.call.events())) as events:
                async for event in events:
                    if isinstance(event, QuestionEvent):
                        self._is_interactive = True
                        self._tasks.asked(event.question_id)
                    elif isinstance(event, AnsweredEvent):
                        await self._report(event)
                    elif isinstance(event, DoneEvent | ErrorEvent):
                        polling.cancel()
                        await self._tasks.stop()
                    yield event
        finally:
            await _stop(polling)
            await self._tasks.stop()

    async def wait(self) -> CallStatus:
        """Like `AsyncCall.wait`."""
        reading = None
        try:
            async with contextlib.aclosing(self._tasks.during(self.call.statuses())) as statuses:
                async for status in statuses:
                    self._tasks.listed(status.questions or await self._unlisted_questions(status))
                    self._observe(status)
                    if status.questions and not reading:
                        reading = asyncio.create_task(self._read_in_background())
            if reading:
                await asyncio.wait([reading], timeout=_LAST_EVENTS_TIMEOUT)
        finally:
            if reading:
                await _stop(reading)
        return completed(status)

    async def _poll_in_background(self) -> None:
        with contextlib.suppress(RoostError):
            async with contextlib.aclosing(self.call.statuses()) as statuses:
                async for status in statuses:
                    self._tasks.listed(await self._unlisted_questions(status))
                    self._observe(status)
        self._on_state(None)

    async def _read_in_background(self) -> None:
        with contextlib.suppress(RoostError):
            async with contextlib.aclosing(self.call.events()) as events:
                async for event in events:
                    if isinstance(event, AnsweredEvent):
                        await self._report(event)

    def _observe(self, status: CallStatus) -> None:
        self._on_state(status.state)
        self._is_interactive |= bool(status.questions)
        notice = ""
        if status.state == "queued":
            notice = f"Queued, position {status.position}" if status.position else "Queued"
        elif self._waits_unlisted(status) and not self._unlisted:
            notice = "Waiting for the agent's owner to answer; they can run: roost calls questions"
        if notice and notice != self._notice:
            print_note(notice)
        self._notice = notice

    async def _unlisted_questions(self, status: CallStatus) -> Sequence[OpenQuestion]:
        """A call that is not interactive shows its questions only to the agent's owner."""
        if self._waits_unlisted(status):
            with contextlib.suppress(RoostError):
                self._unlisted = await self._questions_for_user()
            return self._unlisted
        return ()

    def _waits_unlisted(self, status: CallStatus) -> bool:
        # An interactive call can look like this too, just as its last question is answered.
        return status.state == "input_required" and not (status.questions or self._is_interactive)

    async def _questions_for_user(self) -> list[OpenQuestion]:
        return await self._client.questions(self.target.agent_id, self.call.request_id)

    async def _ask(self, question: OpenQuestion) -> None:
        question_id, command = question.question_id, answer_command(self.target, question)
        is_ours = question.to == "caller" or await self._may_answer(question_id)
        async with self._terminal:
            self._shown[question_id] = None
            if not is_ours:
                print_note(f"\n{describe(question)}")
                print_note(f"Waiting for the owner, who can answer with: {command}")
                return
            if self._may_prompt and can_prompt():
                answer = await prompt_for(question)
            else:
                answer = None
                print_note(f"\n{describe(question)}")
        if answer is None:
            print_note(f"Waiting for an answer. Give it with: {command}")
            return
        self._shown[question_id] = answer.text
        with losing_to_another_answer():
            await self.call.answer(question_id, answer.text, reason=answer.reason)

    async def _may_answer(self, question_id: str) -> bool:
        return any(each.question_id == question_id for each in await self._questions_for_user())

    async def _report(self, event: AnsweredEvent) -> None:
        """End the question's prompt. Unless the user's own answer closed it, say what did."""
        self._tasks.closed(event.question_id)
        await asyncio.sleep(0)  # Let the prompt end its line.
        if event.question_id not in self._shown:
            return
        if event.answer is None:
            print_note("Nobody answered in time")
        elif event.answer != self._shown[event.question_id]:
            reason = f" ({event.reason})" if event.reason else ""
            print_note(one_line(f"Answered by {event.by}: {event.answer}{reason}"))


async def _stop(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])
    if not task.cancelled():
        task.result()
