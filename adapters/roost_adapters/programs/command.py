"""Any program as an agent: the message goes to its stdin, and its stdout is the reply."""

from collections.abc import AsyncIterator

from roost_adapters.programs.base import ProgramAdapter
from roost_adapters.programs.turns import Turn
from roost_adapters.workspaces.callers import digest


class CommandAdapter(ProgramAdapter):
    title = "The command"
    how_to_get_it = 'The command type needs --command, such as --command "tr a-z A-Z"'
    sandboxed_by_default = False

    async def converse(self, turn: Turn) -> AsyncIterator[str]:
        request = turn.request
        variables = {
            # With these two, a `roost call` that the program makes counts as this agent's.
            "ROOST_AGENT_ID": request.agent_id or "",
            "ROOST_REQUEST_ID": request.request_id.replace("\0", ""),
            "ROOST_SESSION": digest(request.client_id, request.session_id),
            "ROOST_ATTACHMENTS": "\n".join(turn.attachments),
        }
        tree = await turn.start(variables=variables)
        tree.give_input(request.content)
        async for text in tree.output():
            yield text
        if await tree.wait():
            raise await turn.crash()
