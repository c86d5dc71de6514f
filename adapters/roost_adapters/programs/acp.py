"""Any agent that speaks the Agent Client Protocol."""

import asyncio
from collections.abc import AsyncIterator

import acp

from roost import Chunk
from roost_adapters import messages
from roost_adapters.interface import AdapterOptions
from roost_adapters.owner_files import at
from roost_adapters.programs.acp_client import Link, Unfinished
from roost_adapters.programs.base import ProgramAdapter
from roost_adapters.programs.turns import ProgramSession, Turn

_TIME_TO_OPEN = 120
_MOST_LEFT_RUNNING = 10


class AcpAdapter(ProgramAdapter):
    title = "The ACP agent"
    how_to_get_it = 'The acp type needs --command, such as --command "gemini --acp"'

    def __init__(self, options: AdapterOptions) -> None:
        super().__init__(options)
        self._left_running: dict[ProgramSession, Link] = {}

    def arguments(self) -> list[str]:
        return []

    async def converse(self, turn: Turn) -> AsyncIterator[str | Chunk]:
        link = self._left_running.pop(turn.session, None)
        try:
            if not (link and turn.session.tree.running):
                link = await self._start(turn)
            turn.begin(link.session_id)
            prompt = messages.prompt_for(turn.request.content, turn.attachments)
            async for piece in messages.in_paragraphs(link.prompt(prompt)):
                yield piece
        except acp.RequestError as error:
            reason = at(error.data, "details") or error
            raise messages.model_failure(self.title, str(reason), error.code) from None
        except Unfinished as error:
            raise messages.model_failure(self.title, str(error)) from None
        except ValueError:  # The library's, for an answer that does not fit its model.
            raise messages.model_failure(self.title, "its answer is not valid ACP") from None
        except (ConnectionError, TimeoutError):
            raise await turn.crash() from None
        if link.can_load:
            await turn.session.tree.finish()
        else:
            await self._leave_running(turn, link)

    async def _start(self, turn: Turn) -> Link:
        link = Link(await turn.start(*self.arguments()), turn.space.workspace.path, self.options)
        async with asyncio.timeout(_TIME_TO_OPEN):  # It may be waiting for somebody to sign in.
            await link.open(turn.resuming)
        return link

    async def _leave_running(self, turn: Turn, link: Link) -> None:
        """An agent that cannot load a session remembers it only for as long as it runs."""
        turn.leave_running, self._left_running[turn.session] = True, link
        if len(self._left_running) > _MOST_LEFT_RUNNING:
            oldest = next(iter(self._left_running))
            del self._left_running[oldest]
            await oldest.tree.kill()
