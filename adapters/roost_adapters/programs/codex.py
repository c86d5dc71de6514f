"""Codex, through its app-server, the one mode in which it streams its text."""

import re
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any

import tomli_w

from roost import Chunk
from roost_adapters import messages
from roost_adapters.owner_files import at, folder, read_settings
from roost_adapters.programs.base import ProgramAdapter
from roost_adapters.programs.processes import json_lines
from roost_adapters.programs.turns import Turn
from roost_adapters.workspaces.setup import Belongings
from roost_adapters.workspaces.logins import Login

# Not the owner's hooks, MCP servers, trusted folders or standing approvals.
_SHARED_SETTINGS = re.compile(
    r"model(_providers?|_reasoning_\w+|_verbosity|_context_window)?|analytics|\w+_base_url"
)
_REACHING_FEATURES = ("apps", "plugins", "hooks", "browser_use", "computer_use", "image_generation")
_TOOL_INPUTS = {
    "commandExecution": "command",
    "fileChange": "changes",
    "mcpToolCall": "arguments",
    "webSearch": "query",
    "imageView": "path",
}
_METHOD_NOT_FOUND = -32601


class CodexAdapter(ProgramAdapter):
    title = "Codex"
    program = "codex"
    how_to_get_it = "Install it with: npm install -g @openai/codex"
    variables = ("OPENAI_*", "CODEX_API_KEY")

    def belongings(self) -> Belongings:
        own = folder("CODEX_HOME", "~/.codex")
        owners = read_settings(own / "config.toml")
        settings = {k: v for k, v in owners.items() if _SHARED_SETTINGS.fullmatch(k)}
        provider = at(owners, "model_providers", owners.get("model_provider", "")) or {}
        names = [provider.get("env_key"), *provider.get("env_http_headers", {}).values()]
        return Belongings(
            logins={".codex/auth.json": Login(own / "auth.json")},
            skills={".codex/skills": own / "skills"},
            settings={".codex/config.toml": tomli_w.dumps(settings | self._limits()).encode()},
            variable_names=[*filter(None, names)],
        )

    def _limits(self) -> dict[str, object]:
        """Codex reads files with a shell, and its own `read-only` lets that read everything."""
        limits: dict[str, object] = {
            "approval_policy": "never",
            "check_for_update_on_startup": False,
            "features": dict.fromkeys(_REACHING_FEATURES, False),  # Apps are the owner's accounts.
            "shell_environment_policy": {"inherit": "core"},
        }
        if self.options.allow == "all":
            return limits | {"default_permissions": ":danger-full-access"}
        readable = [*map(str, self.readable()), ":minimal", "~/.codex/skills", "~/.agents/skills"]
        files = dict.fromkeys(readable, "read")
        files[":workspace_roots"] = "write" if self.options.allow == "edit" else "read"
        return limits | {
            "default_permissions": "roost",
            "permissions": {"roost": {"filesystem": files}},
            "web_search": "disabled",
        }

    async def converse(self, turn: Turn) -> AsyncIterator[str | Chunk]:
        tree = await turn.start("app-server")
        pieces = translate(json_lines(tree.output()), tree.send, turn, self.options.model)
        async for piece in messages.in_paragraphs(pieces):
            yield piece
        await tree.finish()


async def translate(
    lines: AsyncIterator[dict[str, Any]],
    send: Callable[[object], None],
    turn: Turn,
    model: str | None = None,
) -> AsyncIterator[str | Chunk]:
    client = {"clientInfo": {"name": "roost", "version": "1"}}
    send({"id": 1, "method": "initialize", "params": client})
    thread_id, streamed = "", set[object]()
    async for line in lines:
        if at(line, "params", "threadId") not in (thread_id, None) and "id" not in line:
            continue  # A sub-agent's.
        match line:
            case {"id": request_id, "method": _}:
                refusal = {"code": _METHOD_NOT_FOUND, "message": "Nobody is here to ask"}
                send({"id": request_id, "error": refusal})
            case {"id": _, "error": error}:
                raise messages.model_failure("Codex", messages.text_of(at(error, "message")))
            case {"id": 1}:
                send({"method": "initialized"})
                send({"id": 2, **_opening(turn, model)})
            case {"id": 2, "result": {"thread": {"id": str(thread_id)}}}:
                turn.begin(thread_id)
                prompt = messages.prompt_for(turn.request.content, turn.attachments)
                params = {"threadId": thread_id, "input": [{"type": "text", "text": prompt}]}
                send({"id": 3, "method": "turn/start", "params": params})
            case {"method": "turn/completed", "params": {"turn": {"status": "completed"}}}:
                return
            case {"method": "turn/completed"}:
                error = at(line, "params", "turn", "error")
                reason = messages.text_of(at(error, "message"))
                raise messages.model_failure("Codex", reason, at(error, "codexErrorInfo"))
            case {"method": str(method), "params": dict(params)}:
                for piece in _pieces_in(method, params, streamed):
                    yield piece
    raise await turn.crash()


def _opening(turn: Turn, model: str | None) -> dict[str, object]:
    params = {"cwd": str(turn.space.workspace.path), "model": model}
    if turn.resuming:
        resuming = {"threadId": turn.resuming, "excludeTurns": True}
        return {"method": "thread/resume", "params": params | resuming}
    return {"method": "thread/start", "params": params}


def _pieces_in(method: str, params: dict[str, Any], streamed: set[object]) -> Iterator[str | Chunk]:
    """A completed item repeats its deltas, if it had any."""
    item_id = str(params.get("itemId") or at(params, "item", "id"))
    match method, params.get("item") or params:
        case "item/agentMessage/delta", {"delta": str(delta)}:
            streamed.add(item_id)
            yield delta
        case "item/reasoning/summaryTextDelta" | "item/reasoning/textDelta", {"delta": str(delta)}:
            streamed.add(item_id)
            yield messages.thinking(delta)
        case "item/completed", _ if item_id in streamed:
            pass
        case "item/completed", {"type": "agentMessage", "text": str(text)}:
            yield text
        case "item/completed", {"type": "reasoning", "summary": summary} if summary:
            yield messages.thinking(messages.text_of(summary))
        case "item/started", {"type": str(tool), **item} if tool in _TOOL_INPUTS:
            field = _TOOL_INPUTS[tool]
            yield from messages.tool_use(item_id, tool, {field: item.get(field)})
        case "item/completed", {"type": str(tool), **item} if tool in _TOOL_INPUTS:
            output = item.get("aggregatedOutput") or item.get("result") or item.get("status")
            yield messages.tool_result(item_id, output)
        case "error", {"willRetry": True, "error": {"message": str(message)}}:
            yield Chunk(message, "status")
