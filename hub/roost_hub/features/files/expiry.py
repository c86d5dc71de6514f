"""Ends the uses of files when their calls' content expires or is deleted.

A call may wait and run for any length of time, so a use has no expiry of its own. It has a time at
which it is checked against its call.
"""

import asyncio
import functools

from roost_hub.calls.call_files import CallsPurged, SessionDeleted
from roost_hub.calls.records import CallRecords
from roost_hub.features.files.records import DueUse, FileRecords, UseName, Verdict
from roost_hub.store.outbox import Envelope, Outbox


class FileExpiry:
    def __init__(self, files: FileRecords, calls: CallRecords, outbox: Outbox) -> None:
        self._files = files
        self._calls = calls
        outbox.subscribe(SessionDeleted, self._on_session_deleted)
        outbox.subscribe(CallsPurged, self._on_calls_purged)

    async def run_due(self) -> None:
        await self._files.check_due_accounts(self._check)

    async def _check(self, account: str) -> int:
        verdicts: list[Verdict] = []
        while True:
            expired = await self._files.expire(account, verdicts)
            if expired.next_at is None:
                return 0
            if expired.next_at > expired.now:
                return expired.next_at - expired.now
            judge = functools.partial(self._judge, expired.now)
            verdicts = await asyncio.gather(*map(judge, expired.uses))

    async def _judge(self, now: int, use: DueUse) -> Verdict:
        name = UseName.parse(use.name)
        call = await self._calls.find(name.call, use.caller)
        if not call or UseName.of(call.file_use, name.file_id) != name or call.caller != use.caller:
            # The call was refused, has expired, or is no longer in its session.
            return Verdict(use.name, 0)
        return Verdict(use.name, (call.ended or now) + self._files.retention_ms(name))

    async def _on_session_deleted(self, envelope: Envelope[SessionDeleted]) -> None:
        event = envelope.event
        await self._files.end_session(
            event.account, envelope.source, event.caller_id, event.session_key, event.at
        )

    async def _on_calls_purged(self, envelope: Envelope[CallsPurged]) -> None:
        await self._files.end_agent(envelope.event.account, envelope.source, envelope.event.at)
