"""An agent that repeats the message, one word at a time, and returns its data."""

import re
from collections.abc import AsyncIterator

from roost import Request, Result
from roost_adapters.interface import Adapter, Session


class EchoAdapter(Adapter):
    keeps_sessions = False

    async def create_session(self, session_id: str) -> Session:
        return _EchoSession()


class _EchoSession(Session):
    async def send(self, request: Request) -> None:
        self._request = request

    async def events(self) -> AsyncIterator[str | Result]:
        request = self._request
        del self._request  # An idle session must not keep a large message in memory.
        for word in re.finditer(r"\S+\s*|\s+", request.content):
            yield word[0]
        if request.data is not None:
            yield Result(data=request.data)
