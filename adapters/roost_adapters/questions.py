"""What the connector does when an adapter asks a question through its request."""

import dataclasses

import msgspec

from roost import Request
from roost_adapters.idle_timeout import IdleTimeout
from roost_adapters.local_queue import HeldSlot
from roost_adapters.redaction import Redactor
from roost_protocol.frames import Answer, Question


class TurnQuestions:
    """Redacts one turn's questions. While any is open, the turn has no idle timeout and no slot."""

    def __init__(
        self, request: Request, redactor: Redactor, idle: IdleTimeout, slot: HeldSlot | None
    ) -> None:
        self.request = dataclasses.replace(request, _asker=self._ask)
        """The request to give to the adapter."""
        self._original = request
        self._redactor = redactor
        self._idle = idle
        self._slot = slot
        self._open = 0

    async def _ask(self, question: Question) -> Answer | None:
        options = question.options or ()
        shown = tuple(map(self._redactor.redact, options))
        redacted = msgspec.structs.replace(
            question,
            prompt=self._redactor.redact(question.prompt),
            options=shown or None,
            detail=self._redactor.redact_json(question.detail),
        )
        with self._idle.paused():
            answer = await self._wait_without_slot(redacted)
        if answer and answer.answer is not None and shown.count(answer.answer) == 1:
            # The adapter knows the chosen option only as it wrote it.
            return msgspec.structs.replace(answer, answer=options[shown.index(answer.answer)])
        return answer

    async def _wait_without_slot(self, question: Question) -> Answer | None:
        if self._slot is None:
            return await self._original._answer_to(question)
        self._open += 1
        self._slot.release()
        try:
            answer = await self._original._answer_to(question)
        finally:
            self._open -= 1
            if not self._open:
                self._slot.reclaim()
        await self._slot.wait_until_reclaimed()
        return answer
