"""The adapter for any agent that speaks the Agent Client Protocol (ACP)."""

import asyncio
from collections.abc import AsyncIterator

import acp

from roost import Chunk
from roost_adapters import messages
from roost_adapters.interface import AdapterOptions
from roost_adapters.owner_files import lookup
from roost_adapters.programs.acp_client import AcpClient, TurnIncomplete
from roost_adapters.programs.base import ProgramAdapter
from roost_adapters.programs.turns import ProgramSession, Turn

_OPEN_TIMEOUT = 120
_MAX_IDLE_PROCESSES = 10


class AcpAdapter(ProgramAdapter):
    title = "The ACP agent"
    install_hint = 'The acp type needs --command, such as --command "gemini --acp"'
    withhold_settings = True

    def __init__(self, options: AdapterOptions) -> None:
        super().__init__(options)
        self._idle_clients: dict[ProgramSession, AcpClient] = {}

    def arguments(self) -> list[str]:
        return []

    async def run_turn(self, turn: Turn) -> AsyncIterator[str | Chunk]:
        client = self._idle_clients.pop(turn.session, None)
        try:
            if not (client and turn.session.tree.running):
                client = await self._start(turn)
            turn.begin(client.session_id)
            async for piece in messages.with_paragraph_breaks(client.prompt(turn)):
                yield piece
        except acp.RequestError as error:
            reason = lookup(error.data, "details") or error
            raise messages.model_failure(self.title, str(reason), error.code) from None
        except TurnIncomplete as error:
            raise messages.model_failure(self.title, str(error)) from None
        except ValueError:  # The library raises this for a response that fails validation.
            raise messages.model_failure(self.title, "its answer is not valid ACP") from None
        except (ConnectionError, TimeoutError):
            raise await turn.crash() from None
        if client.can_load:
            await turn.session.tree.finish()
        else:
            await self._leave_running(turn, client)

    async def _start(self, turn: Turn) -> AcpClient:
        client = AcpClient(
            await turn.start(*self.arguments()), turn.space.workspace.path, self.options
        )
        # The agent could wait forever for an interactive sign-in.
        async with asyncio.timeout(_OPEN_TIMEOUT):
            await client.open(turn.resuming)
        return client

    async def _leave_running(self, turn: Turn, client: AcpClient) -> None:
        """Keep the process alive: an agent that cannot load sessions forgets them on exit."""
        turn.leave_running, self._idle_clients[turn.session] = True, client
        if len(self._idle_clients) > _MAX_IDLE_PROCESSES:
            oldest = next(iter(self._idle_clients))
            del self._idle_clients[oldest]
            await oldest.tree.kill()
