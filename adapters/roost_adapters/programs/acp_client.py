"""The ACP client for one running agent. It offers the agent no file system or terminal."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import Any, cast

import acp
from acp import schema

from roost import Chunk, Usage
from roost_adapters import messages, usage
from roost_adapters.interface import AdapterOptions
from roost_adapters.programs.acp_permissions import ToolCall
from roost_adapters.programs.processes import ProcessTree
from roost_adapters.programs.turns import Turn


class TurnIncomplete(Exception):
    """The agent ended its turn early."""


class AcpClient:
    def __init__(self, tree: ProcessTree, workspace: Path, options: AdapterOptions) -> None:
        self.session_id = ""
        self.can_load = False
        self._workspace = workspace
        self._options = options
        self._pieces: asyncio.Queue[str | Chunk | None] | None = None
        self._totals = Usage()
        self._tools: dict[str, ToolCall] = {}
        self._agent = acp.connect_to_agent(cast(acp.Client, self), tree.stdin, tree.stdout)
        tree.before_stopping = self._close

    async def open(self, session_id: str | None) -> None:
        directory = str(self._workspace)
        capabilities = (await self._agent.initialize(acp.PROTOCOL_VERSION)).agent_capabilities
        self.can_load = bool(capabilities and capabilities.load_session)
        if session_id is None:
            session_id = (await self._agent.new_session(directory)).session_id
        elif self.can_load:
            await self._agent.load_session(directory, session_id)
        else:
            raise acp.RequestError.method_not_found("session/load")
        self.session_id = session_id

    async def prompt(self, turn: Turn) -> AsyncIterator[str | Chunk]:
        pieces = self._pieces = asyncio.Queue()
        blocks: list[Any] = [schema.TextContentBlock(type="text", text=turn.prompt)]
        response = asyncio.create_task(self._agent.prompt(self.session_id, blocks))
        response.add_done_callback(lambda _: pieces.put_nowait(None))
        try:
            while (piece := await pieces.get()) is not None:
                yield piece
            turn.usage = _usage_in(response.result())
            if (reason := response.result().stop_reason) != "end_turn":
                raise TurnIncomplete(f"it stopped with {reason}")
        finally:
            turn.totals = self._totals
            self._pieces = None
            self._tools.clear()
            response.cancel()

    async def _close(self) -> None:
        with contextlib.suppress(ConnectionError):
            await self._agent.close()

    # The ACP library calls the next two methods when the agent sends a message.

    async def session_update(self, session_id: str, update: object, **_: object) -> None:
        if self._pieces:  # Updates outside a prompt only replay a loaded session's history.
            for piece in self._translate(update):
                self._pieces.put_nowait(piece)

    async def request_permission(
        self, tool_call: schema.ToolCallUpdate, options: list[schema.PermissionOption], **_: object
    ) -> schema.RequestPermissionResponse:
        call = self._tools.get(tool_call.tool_call_id) or ToolCall()
        call.update(tool_call)
        permitted = call.is_permitted(self._workspace, self._options)
        outcome: Any = schema.DeniedOutcome(outcome="cancelled")
        for option in options:
            if option.kind == ("allow_once" if permitted else "reject_once"):
                outcome = schema.AllowedOutcome(outcome="selected", option_id=option.option_id)
        return schema.RequestPermissionResponse(outcome=outcome)

    def _translate(self, update: object) -> Iterator[str | Chunk]:
        match update:
            case schema.AgentMessageChunk(content=schema.TextContentBlock(text=text)):
                yield text
            case schema.AgentThoughtChunk(content=schema.TextContentBlock(text=text)):
                yield messages.thinking(text)
            case schema.UsageUpdate(cost=schema.Cost(currency="USD", amount=amount)):
                self._totals = usage.updated(self._totals, cost_usd=amount)
            case (
                schema.ToolCallStart(tool_call_id=call_id)
                | schema.ToolCallProgress(tool_call_id=call_id)
            ):
                if call_id not in self._tools:
                    self._tools[call_id] = ToolCall()
                    arguments = update.raw_input or (update.title and {"title": update.title})
                    yield from messages.tool_use(
                        call_id, update.name or update.kind or "tool", arguments
                    )
                self._tools[call_id].update(update)
                if update.status in ("completed", "failed"):
                    content = [each.model_dump() for each in update.content or ()]
                    yield messages.tool_result(call_id, content)


def _usage_in(response: schema.PromptResponse) -> Usage:
    found = Usage()
    match response.field_meta:
        case {"quota": {"model_usage": [*_, {"model": model}]}}:  # Gemini CLI names it here.
            found = usage.updated(found, model=model)
    if not (counts := response.usage):
        return found
    # Agents differ in whether they count reasoning and cached tokens apart. The total tells.
    output = counts.output_tokens + (counts.thought_tokens or 0)
    if counts.input_tokens + output > counts.total_tokens:
        output = counts.output_tokens
    return usage.updated(
        found,
        input_tokens=max(counts.input_tokens, counts.total_tokens - output),
        output_tokens=output,
        cached_tokens=counts.cached_read_tokens,
    )
