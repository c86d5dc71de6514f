"""One call's record, with its content for those who may read that."""

import contextlib
import functools
from typing import Any

import msgspec

from roost_hub.accounts.policy import Action
from roost_hub.accounts.principal import Principal
from roost_hub.accounts.users import Users
from roost_hub.calls.archiver import Archiver
from roost_hub.calls.model import StoredQuestion
from roost_hub.calls.record import CallRecord
from roost_hub.calls.service import CallService, no_such_call
from roost_hub.calls.transcript import ContentGone
from roost_hub.core.long_texts import LongTexts
from roost_hub.features.history.summaries import summary_of
from roost_hub.store.bus_messages import CallKey
from roost_protocol.calls import AskedQuestion, CallDetails, CallError
from roost_protocol.events import DoneEvent, ErrorEvent


class CallDetailsReader:
    def __init__(self, calls: CallService, archiver: Archiver, users: Users) -> None:
        self._calls = calls
        self._archiver = archiver
        self._users = users

    async def read(self, who: Principal, key: CallKey, texts: LongTexts) -> CallDetails:
        if not (record := await self._calls.record(who, key)):
            raise no_such_call()
        summary = summary_of(record, await self._users.login_of(record.account))
        details = functools.partial(
            CallDetails,
            **msgspec.structs.asdict(summary),
            message=None,
            result=None,
            attachments=(),
        )
        if not await self._calls.allows(who, Action.READ_CALL, record):
            return details(content="withheld")
        with contextlib.suppress(ContentGone):
            return details(content="shown", **await self._content(record, texts))
        return details(content="gone")

    async def _content(self, record: CallRecord, texts: LongTexts) -> dict[str, Any]:
        transcript = await self._archiver.transcript_to_stream(record)
        await transcript.complete(record)
        message, questions = await transcript.message(), await transcript.questions()
        fields: dict[str, Any] = {
            "session_key": record.session if record.in_session else None,
            "message_data": message.data,
            "message_attachments": message.attachments,
            "questions": tuple(map(_asked, sorted(questions, key=lambda each: each.seq))),
            "children": (await transcript.header()).children,
            "message": await texts.add(transcript.message_text()),
            "result": await texts.add(transcript.result()),
        }
        match ending.event if (ending := record.ending) else None:
            case DoneEvent() as done:
                fields |= {"data": done.data, "attachments": done.attachments}
            case ErrorEvent(code, cause):
                fields["error"] = CallError(code, cause)
        return fields


def _asked(question: StoredQuestion) -> AskedQuestion:
    event, reply = question.event, question.reply
    return AskedQuestion(
        question_id=event.question_id,
        seq=event.seq,
        prompt=event.prompt,
        kind=event.kind,
        to=event.to,
        options=event.options,
        detail=event.detail,
        answer=reply.answer if reply else None,
        by=reply.by if reply else None,
        reason=reply.reason if reply else None,
    )
