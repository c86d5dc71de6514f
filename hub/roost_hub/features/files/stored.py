"""Stored files: who may add, read and delete them, and how they go with calls."""

import contextlib
import hashlib
import hmac
from collections.abc import AsyncIterator, Sequence
from urllib.parse import urlencode

from roost_hub.accounts.policy import Action, CallersOwn, HeldFile, Policy, RecordedCall
from roost_hub.accounts.principal import Principal, agent_caller_id
from roost_hub.accounts.storage import account_slot
from roost_hub.agents.records import AgentRecords
from roost_hub.calls.call_files import FileUse
from roost_hub.core.errors import NotAuthenticated, Refusal, StoreUnavailable
from roost_hub.core.settings import Settings
from roost_hub.features.files.names import account_of, id_in, new_file_id, path_of
from roost_hub.features.files.records import DAY_MS, FileRecord, FileRecords, Found, no_such_file
from roost_hub.features.files.uploads import NewFile, Uploads
from roost_hub.store.blobs import Blobs
from roost_hub.store.bus_messages import CallKey
from roost_hub.store.rate_limiter import RateLimiter
from roost_protocol.calls import MAX_ATTACHMENTS
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import Attachment, ReturnedAttachment

_TOO_MANY = f"A reply may have {MAX_ATTACHMENTS} files"


class StoredFiles:
    """It is also the `CallFiles` of the calls layer."""

    def __init__(
        self,
        files: FileRecords,
        blobs: Blobs,
        agents: AgentRecords,
        policy: Policy,
        limiter: RateLimiter,
        settings: Settings,
    ) -> None:
        self._files = files
        self._uploads = Uploads(files, blobs)
        self._blobs = blobs
        self._agents = agents
        self._policy = policy
        self._limiter = limiter
        self._secret = settings.platform_secret.encode()

    async def add(self, who: Principal, new: NewFile) -> FileRecord:
        return await self._uploads.add(who.account, who.require_caller_id(), new)

    async def add_for_call(self, use: FileUse, new: NewFile) -> FileRecord:
        """An agent's upload for an open call, which is the caller's from the start."""
        name = ":".join(["attach", *use.key])
        counted = await self._limiter.take(name, MAX_ATTACHMENTS, DAY_MS / 1000, _TOO_MANY)
        try:
            return await self._uploads.add(use.account, use.caller_id, new, use)
        except Refusal:
            with contextlib.suppress(StoreUnavailable):
                await self._limiter.give_back(counted)
            raise

    async def get(self, who: Principal, file_id: str) -> FileRecord:
        if found := await self._files.find(file_id):
            record = found.record
            if await self._policy.can(
                who, Action.READ_FILE, HeldFile(record.caller, record.uploader)
            ):
                return record
            for agent_id in found.readers:
                call = RecordedCall(record.caller, await self._agents.find(agent_id), True)
                if await self._policy.can(who, Action.READ_CALL, call):
                    return record
        raise no_such_file(file_id)

    async def page(self, who: Principal, offset: int, limit: int) -> tuple[list[FileRecord], int]:
        """Some of the files that the principal holds, newest first, and how many there are."""
        return await self._files.page(who.account, who.require_caller_id(), offset, limit)

    async def delete(self, who: Principal, file_id: str) -> None:
        """Also if calls use it. Their links then lead nowhere."""
        found = await self._files.find(file_id)
        if not (
            found
            and await self._policy.can(who, Action.ACCESS_CALL, CallersOwn(found.record.caller))
        ):
            raise no_such_file(file_id)
        await self._files.remove(_account(found.record), file_id)

    async def open(self, record: FileRecord) -> AsyncIterator[bytes]:
        return await self._blobs.open(account_slot(_account(record)), record.blob.id)

    async def attach_inputs(self, use: FileUse, file_ids: Sequence[str]) -> tuple[Attachment, ...]:
        if not file_ids:
            return ()
        records = await self._files.add_uses(use, [each.strip().lower() for each in file_ids])
        return tuple(Attachment(each.name, path_of(each.id), each.type) for each in records)

    def for_agent(self, key: CallKey, attachment: Attachment, hub_url: str) -> Attachment:
        if not (file_id := id_in(attachment.url)):
            return attachment
        query = {"agent_id": key[0], "request_id": key[1], "token": self._token(key, file_id)}
        url = f"{hub_url}{path_of(file_id)}/input?{urlencode(query)}"
        return Attachment(attachment.name, url, attachment.type)

    def check_input_token(self, key: CallKey, file_id: str, token: str) -> None:
        """Raises a Refusal unless the token is that of a link from `for_agent`."""
        if not hmac.compare_digest(token.encode(), self._token(key, file_id).encode()):
            raise NotAuthenticated("`token` is not that of this file and call")

    async def input_of(self, use: FileUse, file_id: str) -> FileRecord:
        found = await self._files.find(file_id, use)
        if not (found and _goes_with(found, use)):
            raise Refusal(ErrorCode.NOT_FOUND, "The caller has deleted the file")
        return found.record

    async def attach_outputs(
        self, use: FileUse, owner_id: str, listed: Sequence[ReturnedAttachment], hub_url: str
    ) -> tuple[Attachment, ...]:
        named = [
            (each.file_id or "").strip().lower() or id_in(each.url, hub_url) for each in listed
        ]
        file_ids = dict.fromkeys(filter(None, named))
        if len(file_ids) > MAX_ATTACHMENTS:
            raise Refusal(ErrorCode.VALIDATION_ERROR, _TOO_MANY)
        # Check all before copying any, so that a refusal charges the caller nothing.
        sources = {each: await self._returnable(use, owner_id, each) for each in file_ids}
        given = {each: await self._give(use, source) for each, source in sources.items()}
        return tuple(
            _link(entry, given[file_id], hub_url)
            if file_id
            else Attachment(entry.name, entry.url, entry.type)
            for entry, file_id in zip(listed, named, strict=True)
        )

    async def _returnable(self, use: FileUse, owner_id: str, file_id: str) -> Found:
        """The file, or the call's copy of it. Raises a Refusal unless the agent may give it."""
        if copy := await self._files.find(_id_of_copy(use, file_id), use):
            return copy
        if found := await self._files.find(file_id, use):
            holder = found.record.caller
            # The agent may lack its owner's key. What the owner's own calls hold is not for it.
            is_owners_upload = holder == owner_id and not found.is_used
            if _goes_with(found, use) or holder == agent_caller_id(use.key[0]) or is_owners_upload:
                return found
        message = (
            f"The agent has uploaded no file with the `file_id` {file_id!r}, or it has expired"
        )
        raise Refusal(ErrorCode.NOT_FOUND, message)

    async def _give(self, use: FileUse, source: Found) -> FileRecord:
        record = source.record
        if _goes_with(source, use):
            return record
        if record.caller == use.caller_id:
            return (await self._files.add_uses(use, [record.id]))[0]
        # A blob belongs to one account, and the agent may list its file in other replies too.
        content = await self.open(record)
        copy = NewFile(record.name, record.type, content, record.blob.size, uploader=record.caller)
        copy_id = _id_of_copy(use, record.id)
        return await self._uploads.add(use.account, use.caller_id, copy, use, copy_id)

    def _token(self, key: CallKey, file_id: str) -> str:
        """Not the call's token, since agents pass such links on to programs and models."""
        signed = "\n".join(["roost-input", file_id, *key]).encode()
        return hmac.digest(self._secret, signed, hashlib.sha256).hex()


def _account(record: FileRecord) -> str:
    account = account_of(record.id)
    assert account
    return account


def _goes_with(found: Found, use: FileUse) -> bool:
    # A request id is the caller's choice, so another caller's call may have had the same one.
    return found.is_used_by_call and found.record.caller == use.caller_id


def _id_of_copy(use: FileUse, file_id: str) -> str:
    return new_file_id(use.account, file_id, use.caller_id, use.session_key or "", *use.key)


def _link(entry: ReturnedAttachment, record: FileRecord, hub_url: str) -> Attachment:
    return Attachment(
        entry.name or record.name, hub_url + path_of(record.id), entry.type or record.type
    )
