"""An agent that repeats the message, one word at a time."""

import re
from collections.abc import AsyncIterator

from roost import Request
from roost_adapters.interface import Adapter, Session


class EchoAdapter(Adapter):
    keeps_sessions = False

    async def create_session(self, session_id: str) -> Session:
        return _EchoSession()


class _EchoSession(Session):
    _content = ""

    async def send(self, request: Request) -> None:
        self._content = request.content

    async def events(self) -> AsyncIterator[str]:
        content, self._content = self._content, ""
        for word in re.finditer(r"\S+\s*|\s+", content):
            yield word[0]
