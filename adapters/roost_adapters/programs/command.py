"""Runs any program as an agent: the message goes to its stdin, and its stdout is the reply."""

import contextlib
from collections.abc import AsyncIterator, Iterator

from roost.files.folder import Folder
from roost_adapters import lenient_json
from roost_adapters.programs.base import ProgramAdapter
from roost_adapters.programs.turns import Turn
from roost_adapters.workspaces.callers import digest


class CommandAdapter(ProgramAdapter):
    title = "The command"
    install_hint = 'The command type needs --command, such as --command "tr a-z A-Z"'
    sandboxed_by_default = False

    async def run_turn(self, turn: Turn) -> AsyncIterator[str]:
        request = turn.request
        variables = {
            # These two variables attribute any `roost call` that the program makes to this agent.
            "ROOST_AGENT_ID": request.agent_id or "",
            "ROOST_REQUEST_ID": request.request_id.replace("\0", ""),
            "ROOST_SESSION": digest(request.client_id, request.session_id),
            "ROOST_ATTACHMENTS": "\n".join(turn.attachments),
        }
        with _data_file(turn) as path:
            tree = await turn.start(variables=variables | {"ROOST_DATA": path})
            tree.write_and_close_stdin(request.content)
            async for text in tree.output():
                yield text
            if await tree.wait():
                raise await turn.crash()


@contextlib.contextmanager
def _data_file(turn: Turn) -> Iterator[str]:
    """Yield the path of a file with the request's data, or "". A variable would be too small."""
    if turn.request.data is None:
        yield ""
        return
    folder, name = Folder(turn.space.temporary), f"data-{digest(turn.request.request_id)}.json"
    folder.write(name, lenient_json.dumps(turn.request.data))
    try:
        yield str(folder.path / name)
    finally:
        with contextlib.suppress(OSError):
            folder.unlink(name)
