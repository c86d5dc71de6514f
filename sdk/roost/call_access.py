"""What an agent may ask of the hub over HTTP for a call that is open. It needs no key."""

from dataclasses import dataclass, field
from functools import partial
from urllib.parse import quote

import msgspec

from roost.api import HubApi
from roost.errors import hub_too_old
from roost.files.storing import NamedFile, store_file
from roost.retries import with_retries
from roost_protocol.calls import CALL_TOKEN_HEADER, History, StoredFile, Turn

_TURNS_PER_PAGE = 100


@dataclass(frozen=True)
class CallAccess:
    api: HubApi
    patience: float
    agent_id: str
    request_id: str
    token: str | None = field(repr=False)
    """A hub of release 0.1 gives none."""

    async def history(self) -> list[Turn]:
        path = f"/api/agents/{self.agent_id}/calls/{quote(self.request_id, safe='')}/history"
        get = partial(self.api.request, "GET", path, headers=self._headers("request.history()"))
        turns: list[Turn] = []
        offset: int | None = 0
        while offset is not None:
            query = {"offset": offset, "limit": _TURNS_PER_PAGE}
            found = await with_retries(partial(get, query=query), self.patience)
            page = msgspec.convert(found, History)
            turns += page.turns
            offset = page.next_offset
        return turns

    async def store(self, file: NamedFile) -> StoredFile:
        query = {"agent_id": self.agent_id, "request_id": self.request_id}
        headers = self._headers("a result's files")
        return await store_file(self.api, file, self.patience, query=query, headers=headers)

    def _headers(self, feature: str) -> dict[str, str]:
        if self.token is None:
            raise hub_too_old(feature)
        return {CALL_TOKEN_HEADER: self.token}
