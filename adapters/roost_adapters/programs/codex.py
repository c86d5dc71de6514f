"""The adapter for Codex. It uses the app-server, the only mode in which Codex streams text."""

import re
from collections.abc import AsyncIterator, Callable, Iterator
from pathlib import Path
from typing import Any

import orjson
import tomli_w

from roost import Chunk
from roost_adapters import messages, usage
from roost_adapters.owner_files import lookup, path_from_env, read_settings
from roost_adapters.programs.base import ProgramAdapter
from roost_adapters.programs.processes import json_lines
from roost_adapters.programs.turns import Turn
from roost_adapters.workspaces.callers import CallerSpace
from roost_adapters.workspaces.logins import Login
from roost_adapters.workspaces.setup import OwnerFiles

# Only these settings are copied from the owner. That excludes their hooks, MCP servers, trusted
# folders and saved approvals.
_SHARED_SETTINGS = re.compile(
    r"model(_providers?|_reasoning_\w+|_verbosity|_context_window)?|analytics|\w+_base_url"
)
_DISABLED_FEATURES = ("apps", "plugins", "hooks", "browser_use", "computer_use", "image_generation")
_TOOL_INPUTS = {
    "commandExecution": "command",
    "fileChange": "changes",
    "mcpToolCall": "arguments",
    "webSearch": "query",
    "imageView": "path",
}
_TOKEN_COUNTS = {
    "input_tokens": "inputTokens",
    "output_tokens": "outputTokens",
    "cached_tokens": "cachedInputTokens",
}
_METHOD_NOT_FOUND = -32601
_INSTRUCTION_FILES = ("AGENTS.override.md", "AGENTS.md")  # Codex uses the first that it finds.
_GLOBAL_INSTRUCTIONS = ".codex/AGENTS.md"
_MAX_INSTRUCTION_BYTES = 32 * 1024  # This is Codex's own limit for a project's instructions.


class CodexAdapter(ProgramAdapter):
    title = "Codex"
    program = "codex"
    install_hint = "Install it with: npm install -g @openai/codex"
    variables = ("OPENAI_*", "CODEX_API_KEY")

    def owner_files(self) -> OwnerFiles:
        config_dir = path_from_env("CODEX_HOME", "~/.codex")
        owner_settings = read_settings(config_dir / "config.toml")
        settings = {k: v for k, v in owner_settings.items() if _SHARED_SETTINGS.fullmatch(k)}
        provider = (
            lookup(owner_settings, "model_providers", owner_settings.get("model_provider", ""))
            or {}
        )
        names = [provider.get("env_key"), *provider.get("env_http_headers", {}).values()]
        return OwnerFiles(
            logins={".codex/auth.json": Login(config_dir / "auth.json")},
            skills={".codex/skills": config_dir / "skills"},
            settings={
                ".codex/config.toml": tomli_w.dumps(settings | self._restrictions()).encode()
            },
            variable_names=[*filter(None, names)],
        )

    def _restrictions(self) -> dict[str, object]:
        """Return the settings that enforce --allow.

        Codex reads files through a shell, and its built-in `read-only` mode can read the whole
        disk, so this defines a narrower permission profile.
        """
        restrictions: dict[str, object] = {
            "approval_policy": "never",
            "check_for_update_on_startup": False,
            # These features reach beyond the workspace. Apps, for example, use the owner's
            # accounts.
            "features": dict.fromkeys(_DISABLED_FEATURES, False),
            "shell_environment_policy": {"inherit": "core"},
        }
        if self.options.allow == "all":
            return restrictions | {"default_permissions": ":danger-full-access"}
        readable = [*map(str, self.readable()), ":minimal", "~/.codex/skills", "~/.agents/skills"]
        files = dict.fromkeys(readable, "read")
        files[":workspace_roots"] = "write" if self.options.allow == "edit" else "read"
        return restrictions | {
            "default_permissions": "roost",
            "permissions": {"roost": {"filesystem": files}},
            "web_search": "disabled",
        }

    async def run_turn(self, turn: Turn) -> AsyncIterator[str | Chunk]:
        flags = []
        if self.options.allow != "all":
            flags = _distrust_flags(turn.space.workspace.path)
            _copy_instructions(turn.space)
        tree = await turn.start(*flags, "app-server")
        pieces = translate(json_lines(tree.output()), tree.send, turn, self.options.model)
        async for piece in messages.with_paragraph_breaks(pieces):
            yield piece
        await tree.finish()


def _distrust_flags(workspace: Path) -> list[str]:
    """Make Codex ignore the workspace's `.codex` settings, MCP servers, hooks and command rules.

    Left to itself, Codex trusts any folder that it may write to.
    """
    key = orjson.dumps(str(workspace)).decode()  # A JSON string is also a TOML string.
    return [
        f'--config=projects={{{key}={{trust_level="untrusted"}}}}',
        "--config=project_root_markers=[]",  # Do not look for settings in parent folders either.
    ]


def _copy_instructions(space: CallerSpace) -> None:
    """Make the workspace's instructions the global ones, as Codex skips an untrusted project's.

    Links are not followed, because a caller could point one at the login.
    """
    found = (space.workspace.read(name, _MAX_INSTRUCTION_BYTES) for name in _INSTRUCTION_FILES)
    if instructions := next(filter(None, found), None):
        space.home.write(_GLOBAL_INSTRUCTIONS, instructions.decode(errors="ignore").encode())
    else:
        space.home.unlink(_GLOBAL_INSTRUCTIONS)


async def translate(
    lines: AsyncIterator[dict[str, Any]],
    send: Callable[[object], None],
    turn: Turn,
    model: str | None = None,
) -> AsyncIterator[str | Chunk]:
    client = {"clientInfo": {"name": "roost", "version": "1"}}
    send({"id": 1, "method": "initialize", "params": client})
    thread_id, streamed, text = "", set[object](), messages.UnsettledText()
    async for line in lines:
        if lookup(line, "params", "threadId") not in (thread_id, None) and "id" not in line:
            continue  # This notification belongs to a sub-agent's thread.
        match line:
            case {"id": request_id, "method": _}:
                refusal = {
                    "code": _METHOD_NOT_FOUND,
                    "message": "This client does not answer requests",
                }
                send({"id": request_id, "error": refusal})
            case {"id": _, "error": error}:
                raise messages.model_failure("Codex", messages.text_of(lookup(error, "message")))
            case {"id": 1}:
                send({"method": "initialized"})
                send({"id": 2, **_open_thread_request(turn, model)})
            case {"id": 2, "result": {"thread": {"id": str(thread_id)}}}:
                turn.begin(thread_id)
                turn.usage = usage.updated(turn.usage, model=lookup(line, "result", "model"))
                params = {"threadId": thread_id, "input": [{"type": "text", "text": turn.prompt}]}
                send({"id": 3, "method": "turn/start", "params": params})
            case {"method": "turn/completed", "params": {"turn": {"status": "completed"}}}:
                return
            case {"method": "turn/completed"}:
                error = lookup(line, "params", "turn", "error")
                reason = messages.text_of(lookup(error, "message"))
                raise messages.model_failure("Codex", reason, lookup(error, "codexErrorInfo"))
            case {"method": "thread/tokenUsage/updated"}:
                total = lookup(line, "params", "tokenUsage", "total")
                counts = {ours: usage.sum_of(total, name) for ours, name in _TOKEN_COUNTS.items()}
                turn.totals = usage.updated(turn.totals, **counts)
            case {"method": "error", "params": {"willRetry": True, "error": {"message": str(why)}}}:
                for piece in (*text.withdraw(), Chunk(why, "status")):
                    yield piece
            case {"method": str(method), "params": dict(params)}:
                for piece in _translate_notification(method, params, streamed):
                    yield text.see(piece)
                if method == "item/completed" and lookup(params, "item", "type") == "agentMessage":
                    text.settle()
    raise await turn.crash()


def _open_thread_request(turn: Turn, model: str | None) -> dict[str, object]:
    params = {"cwd": str(turn.space.workspace.path), "model": model}
    if turn.resuming:
        resuming = {"threadId": turn.resuming, "excludeTurns": True}
        return {"method": "thread/resume", "params": params | resuming}
    return {"method": "thread/start", "params": params}


def _translate_notification(
    method: str, params: dict[str, Any], streamed: set[object]
) -> Iterator[str | Chunk]:
    """Translate one notification. A completed item is skipped if its deltas were streamed."""
    item_id = str(params.get("itemId") or lookup(params, "item", "id"))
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
