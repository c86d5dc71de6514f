"""What a hub stores for an account: its files, and the records of its calls."""

import contextlib
from collections.abc import AsyncGenerator, Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Any
from urllib.parse import quote

import msgspec

from roost.api import HubApi
from roost.errors import ConfigError, Refused, hub_too_old
from roost.files.archives import Progress, no_progress
from roost.files.storing import FileSource, NamedFile, named, numbered, store_file
from roost.retries import with_retries
from roost_protocol.calls import CallDetails, CallPage, CallSummary, StorageUse, StoredFile
from roost_protocol.codes import ErrorCode

Attach = FileSource | StoredFile | Sequence[FileSource | StoredFile]

_PAGE = 100


@contextlib.contextmanager
def as_config_error() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ConfigError(str(error)) from None


def files_to_attach(attach: Attach) -> tuple[NamedFile | StoredFile, ...]:
    sources = numbered(attach)
    return tuple(each if isinstance(each, StoredFile) else named(each, n) for each, n in sources)


class Stored:
    def __init__(self, api: HubApi, patience: float) -> None:
        self._api = api
        self._patience = patience
        self._hub_is_recent = False

    async def require(self, feature: str) -> None:
        """Raise Refused for a hub of release 0.1, which ignores fields that it does not know."""
        if self._hub_is_recent:
            return
        try:
            await self._get("/api/storage")
        except Refused as error:
            if error.code == ErrorCode.NOT_FOUND:
                raise hub_too_old(feature) from None
            if error.code != ErrorCode.FORBIDDEN:  # It has the route, but not for this key.
                raise
        self._hub_is_recent = True

    async def use(self) -> StorageUse:
        return msgspec.convert(await self._read("storage quotas", "/api/storage"), StorageUse)

    async def add_file(self, file: NamedFile, progress: Progress = no_progress) -> StoredFile:
        await self.require("stored files")
        return await store_file(self._api, file, self._patience, progress)

    async def files(self) -> list[StoredFile]:
        files: list[StoredFile] = []
        query: dict[str, object] = {}
        while True:
            page = await self._read("stored files", "/api/files", query)
            files += msgspec.convert(page["files"], list[StoredFile])
            if page.get("next_offset") is None:
                return files
            query = {"offset": page["next_offset"]}

    async def delete_file(self, file_id: str) -> None:
        await self.require("stored files")
        await self._api.request("DELETE", f"/api/files/{quote(file_id, safe='')}")

    async def record(self, agent_id: str, request_id: str) -> CallDetails:
        path = f"/api/agents/{agent_id}/calls/{quote(request_id, safe='')}"
        return msgspec.convert(await self._read("records of calls", path), CallDetails)

    async def calls(
        self,
        agent_id: str | None,
        states: Sequence[str],
        caller: str | None,
        since: datetime | None,
        limit: int | None,
    ) -> AsyncGenerator[CallSummary]:
        filters = {
            "agent_id": agent_id,
            "state": ",".join(states),
            "caller": caller,
            "since": since and since.astimezone(UTC).isoformat(),
        }
        query: dict[str, object] = {name: value for name, value in filters.items() if value}
        while limit is None or limit > 0:
            query["limit"] = min(limit or _PAGE, _PAGE)
            found = await self._read("records of calls", "/api/calls", query)
            page = msgspec.convert(found, CallPage)
            for call in page.calls[:limit]:
                yield call
            if page.next_cursor is None:
                return
            query["cursor"] = page.next_cursor
            limit = limit and limit - len(page.calls)

    async def _read(self, feature: str, path: str, query: dict[str, object] | None = None) -> Any:
        try:
            return await self._get(path, query)
        except Refused as error:
            if error.code == ErrorCode.NOT_FOUND:
                await self.require(feature)
            raise

    async def _get(self, path: str, query: dict[str, object] | None = None) -> Any:
        get = partial(self._api.request, "GET", path, query=query)
        return await with_retries(get, self._patience)
