"""The records of stored files, each in the slot of the account that it counts against.

A file has one holder, a caller id, and a *use* for each call that it goes with. One that has never
been used expires after a day. Any other goes with its last use, and a use ends with its session,
with its agent, or when expiry.py finds that its call's content has expired.

An upload in progress is a record with only a charge against the quota, and a lease after which that
is freed. So uploads that race cannot pass the quota together, and a crash leaks nothing.
"""

import contextlib
import hashlib
from collections.abc import Awaitable, Callable, Sequence
from typing import Literal, NamedTuple, Self, TypeVar

import msgspec

from roost_hub.accounts.storage import StorageQuota, account_slot
from roost_hub.calls.call_files import FileUse
from roost_hub.core.clock import to_ms
from roost_hub.core.errors import Refusal, StoreUnavailable
from roost_hub.core.settings import Settings
from roost_hub.features.files.names import account_of
from roost_hub.store.blobs import Blob, Blobs
from roost_hub.store.bus_messages import CallKey
from roost_hub.store.client import Store
from roost_hub.store.schedule import Schedule
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode

DAY_MS = 86_400_000
UPLOAD_LEASE_MS = 5 * 60_000

_BATCH = 100


class FileRecord(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    id: str
    name: str
    type: str
    blob: Blob
    caller: str
    """Its holder."""
    created_at: int
    uploader: str = ""
    """For a file that an agent has returned, the caller id of the key that uploaded it."""
    attached_by: str = ""
    """The version 1 agent that attached it, if one did."""


class Found(NamedTuple):
    record: FileRecord
    readers: list[str]
    """The agents that have had it in a call under `owner_reads_calls`."""
    is_used: bool
    is_used_by_call: bool


class UseName(NamedTuple):
    """The parts are in this order so that an agent's uses sort together, as do a session's."""

    agent_id: str
    session: str
    """A digest of the caller and the session's key. Empty for a call that has no session."""
    file_id: str
    request_id: str

    @classmethod
    def of(cls, use: FileUse, file_id: str) -> Self:
        return cls(use.key[0], _digest(use.caller_id, use.session_key), file_id, use.key[1])

    @classmethod
    def parse(cls, name: str) -> Self:
        return cls(*name.split("\n", 3))

    @property
    def call(self) -> CallKey:
        return self.agent_id, self.request_id

    def __str__(self) -> str:
        return "\n".join(self)


def _digest(caller_id: str, session_key: str | None) -> str:
    if session_key is None:
        return ""
    return hashlib.sha256(f"{caller_id}\n{session_key}".encode()).hexdigest()[:24]


class _NewUse(msgspec.Struct):
    name: str
    owner_reads: bool
    check_in_ms: int


class _Reserved(msgspec.Struct):
    bytes: int | None = None
    """Missing if the quota has no room for what is needed."""


class _Reserve(Script[_Reserved]):
    """Charge an upload for as much of what it wants as there is room for, and renew its lease."""

    file = "reserve_file.lua"
    upload_id: str
    needed: int
    wanted: int
    quota: int | None
    lease_ms: int


class _Added(msgspec.Struct):
    outcome: Literal["added", "exists", "lapsed"]


class _Add(Script[_Added]):
    """Turn an upload into a file, and keep its blob."""

    file = "add_file.lua"
    upload_id: str
    record: bytes
    use: _NewUse | None
    unused_ms: int


class _Used(msgspec.Struct):
    outcome: Literal["added", "missing", "over_quota"]
    missing: str = ""
    records: list[str] = []


class _AddUses(Script[_Used]):
    """Add all of the uses or none. Each file must be the caller's."""

    file = "add_file_uses.lua"
    caller: str
    uses: list[_NewUse]
    quota: int | None


class _Stored(msgspec.Struct):
    record: str
    readers: list[str]
    uses: int
    has_use: bool = False


class _Read(Script[_Stored | None]):
    file = "read_file.lua"
    id: str
    use: str | None


class _Listed(msgspec.Struct):
    records: list[str]
    total: int


class _List(Script[_Listed]):
    file = "list_files.lua"
    caller: str
    offset: int
    limit: int


class _Removal(msgspec.Struct, kw_only=True):
    dropped_blobs: bool = False
    has_more: bool = False
    last: str = ""


class _Remove(Script[_Removal]):
    """End a batch of a file's uses. The file, or the upload, goes once it has none."""

    file = "remove_file.lua"
    id: str
    most: int = _BATCH


class _RemoveUses(Script[_Removal]):
    """End a batch of the uses whose names have a prefix."""

    file = "remove_file_uses.lua"
    prefix: str
    after: str
    made_by: int
    most: int = _BATCH


class Verdict(msgspec.Struct):
    use: str
    check_at: int
    """The use ends if this has passed."""


class DueUse(msgspec.Struct):
    name: str
    caller: str


class Expired(_Removal):
    now: int
    uses: list[DueUse]
    next_at: int | None = None


class _Expire(Script[Expired]):
    """Apply verdicts, remove a batch of unused files and lapsed uploads, and list uses to judge."""

    file = "expire_files.lua"
    verdicts: list[Verdict]
    most: int = _BATCH


R = TypeVar("R")
Removal = TypeVar("Removal", bound=_Removal)

_decode = msgspec.json.Decoder(FileRecord).decode


def no_such_file(file_id: str) -> Refusal:
    message = f"You have no file with the `file_id` {file_id[:128]!r}, or it has expired"
    return Refusal(ErrorCode.NOT_FOUND, message)


class FileRecords:
    def __init__(self, store: Store, blobs: Blobs, quota: StorageQuota, settings: Settings) -> None:
        self._store = store
        self._blobs = blobs
        self._quota = quota
        self._settings = settings
        self._schedule = Schedule(store, "file-checks", settings)

    def retention_ms(self, use: UseName) -> int:
        """For how long after a call has ended its files are kept."""
        settings = self._settings
        return to_ms(settings.session_retention if use.session else settings.result_retention)

    async def reserve(self, account: str, upload_id: str, needed: int, wanted: int) -> int:
        """Returns the bytes that the upload may now have. Raises a Refusal if that is too few."""
        script = _Reserve(upload_id, needed, wanted, self._quota.of(account), UPLOAD_LEASE_MS)
        if (room := (await self._run_and_check(account, script, UPLOAD_LEASE_MS)).bytes) is None:
            raise self._quota.exceeded()
        return room

    async def add(
        self, account: str, upload_id: str, record: FileRecord, use: FileUse | None
    ) -> bool:
        """False if a file has that id already. The upload is then left as it was."""
        first_use = self._new_use(use, record.id) if use else None
        script = _Add(upload_id, msgspec.json.encode(record), first_use, DAY_MS)
        delay_ms = first_use.check_in_ms if first_use else DAY_MS
        outcome = (await self._run_and_check(account, script, delay_ms)).outcome
        if outcome == "lapsed":
            raise StoreUnavailable("The upload was held up for so long that it expired")
        return outcome == "added"

    async def add_uses(self, use: FileUse, file_ids: Sequence[str]) -> list[FileRecord]:
        """Raises a Refusal unless the call's caller holds every one of the files."""
        for file_id in file_ids:
            if account_of(file_id) != use.account:
                raise no_such_file(file_id)
        uses = [self._new_use(use, file_id) for file_id in file_ids]
        script = _AddUses(use.caller_id, uses, self._quota.of(use.account))
        used = await self._run_and_check(use.account, script, uses[0].check_in_ms)
        if used.outcome == "missing":
            raise no_such_file(used.missing)
        if used.outcome == "over_quota":
            raise self._quota.exceeded()
        return [_decode(record) for record in used.records]

    async def find(self, file_id: str, use: FileUse | None = None) -> Found | None:
        if not (account := account_of(file_id)):
            return None
        script = _Read(file_id, str(UseName.of(use, file_id)) if use else None)
        if not (stored := await self._run(account, script)):
            return None
        return Found(_decode(stored.record), stored.readers, stored.uses > 0, stored.has_use)

    async def page(
        self, account: str, caller_id: str, offset: int, limit: int
    ) -> tuple[list[FileRecord], int]:
        """Some of a holder's files, newest first, and how many it has."""
        listed = await self._run(account, _List(caller_id, offset, limit))
        return [_decode(record) for record in listed.records], listed.total

    async def remove(self, account: str, file_or_upload_id: str) -> None:
        while (await self._run_and_sweep(account, _Remove(file_or_upload_id))).has_more:
            pass

    async def end_session(
        self, account: str, agent_id: str, caller_id: str, session_key: str, at: int
    ) -> None:
        """Uses that began after `at` stay, since they are those of a new session with that key."""
        await self._end_uses(account, f"{agent_id}\n{_digest(caller_id, session_key)}\n", at)

    async def end_agent(self, account: str, agent_id: str, at: int) -> None:
        await self._end_uses(account, f"{agent_id}\n", at)

    async def expire(self, account: str, verdicts: list[Verdict]) -> Expired:
        return await self._run_and_sweep(account, _Expire(verdicts))

    async def check_due_accounts(self, check: Callable[[str], Awaitable[int]]) -> None:
        while True:
            due = await self._schedule.take_due()
            await self._schedule.run(due, check)
            if not due.has_more:
                return

    def _new_use(self, use: FileUse, file_id: str) -> _NewUse:
        # It is checked within a day, in case its call is refused.
        name = UseName.of(use, file_id)
        return _NewUse(str(name), use.owner_reads, min(self.retention_ms(name), DAY_MS))

    async def _end_uses(self, account: str, prefix: str, made_by: int) -> None:
        removal = _Removal(has_more=True, last=prefix)
        while removal.has_more:
            removal = await self._run_and_sweep(account, _RemoveUses(prefix, removal.last, made_by))

    async def _run(self, account: str, script: Script[R]) -> R:
        return await self._store.run(self._store.key(account_slot(account)), script)

    async def _run_and_check(self, account: str, script: Script[R], delay_ms: int) -> R:
        """Run a script that makes something due after the delay."""
        # Before, in case this node dies; and after, in case a check has come and gone in between.
        await self._schedule.add(account, delay_ms)
        result = await self._run(account, script)
        await self._schedule.add(account, delay_ms)
        return result

    async def _run_and_sweep(self, account: str, script: Script[Removal]) -> Removal:
        result = await self._run(account, script)
        if result.dropped_blobs:
            # The removal stands. The slot's next sweep deletes the blobs, if this one cannot.
            with contextlib.suppress(StoreUnavailable):
                await self._blobs.sweep_by(account_slot(account))
        return result
