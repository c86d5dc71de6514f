"""The adapter for Claude Code, which reads its stream-json output."""

import contextlib
from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import Any

from roost import Chunk, ConfigError
from roost_adapters import messages, usage
from roost_adapters.owner_files import lookup, path_from_env, read_settings
from roost_adapters.programs.base import ProgramAdapter
from roost_adapters.programs.processes import json_lines
from roost_adapters.programs.turns import Turn
from roost_adapters.workspaces.logins import Login
from roost_adapters.workspaces.setup import OwnerFiles

_STREAMING_FLAGS = ("-p", "--output-format=stream-json", "--verbose", "--include-partial-messages")
_MAX_SKILL_LIST_LENGTH = 20_000
_SKILLS = ".claude/skills"
_READ_TOOLS = "Read,Glob,Grep"
# --restricted keeps the file tools in the workspace, and ignores hooks in settings files.
_PERMISSION_FLAGS = {
    "read": ("--restricted", "--permission-mode=dontAsk", f"--tools={_READ_TOOLS}"),
    "edit": ("--restricted", "--permission-mode=acceptEdits", f"--tools={_READ_TOOLS},Write,Edit"),
    # The bypassPermissions mode is not used, because Claude Code refuses it for root.
    "all": (
        "--permission-mode=acceptEdits",
        f"--allowedTools={_READ_TOOLS},Write,Edit,Bash,WebFetch,WebSearch",
    ),
}
_VARIABLES = {
    # Without this, `@path` in a message would read that file.
    "CLAUDE_CODE_DISABLE_ATTACHMENTS": "1",
    "CLAUDE_CODE_MAX_RETRIES": "2",
    # Without this, --restricted would skip CLAUDE.md.
    "CLAUDE_CODE_ADDITIONAL_DIRECTORIES_CLAUDE_MD": "1",
    "DISABLE_AUTOUPDATER": "1",
}


class ClaudeAdapter(ProgramAdapter):
    title = "Claude Code"
    program = "claude"
    install_hint = "Install it with: npm install -g @anthropic-ai/claude-code"
    variables = (
        *("ANTHROPIC_*", "CLAUDE_CODE_OAUTH_TOKEN", "CLAUDE_CODE_USE_*"),
        *("CLAUDE_CODE_DISABLE_*", "DISABLE_TELEMETRY", "DISABLE_ERROR_REPORTING"),
    )

    def owner_files(self) -> OwnerFiles:
        config_dir = path_from_env("CLAUDE_CONFIG_DIR", "~/.claude")
        settings = read_settings(config_dir / "settings.json")
        account = {}
        # Claude Code rewrites this file often, so it may be incomplete when it is read.
        with contextlib.suppress(ConfigError):
            account = read_settings(path_from_env("CLAUDE_CONFIG_DIR", "~") / ".claude.json")
        variables = {
            "ANTHROPIC_API_KEY": account.get("primaryApiKey"),
            "ANTHROPIC_MODEL": settings.get("model"),
            **(settings.get("env") or {}),
        }
        return OwnerFiles(
            logins={
                ".claude/.credentials.json": Login(
                    config_dir / ".credentials.json", "claudeAiOauth"
                )
            },
            skills={_SKILLS: config_dir / "skills"},
            variables={name: str(value) for name, value in variables.items() if value},
        )

    async def run_turn(self, turn: Turn) -> AsyncIterator[str | Chunk]:
        workspace, home = turn.space.workspace.path, turn.space.home.path
        folders = [workspace, home / _SKILLS, *self.options.readable]
        tree = await turn.start(
            *_STREAMING_FLAGS,
            *_PERMISSION_FLAGS[self.options.allow],
            *("--strict-mcp-config", "--permission-prompts=none"),
            *(f"--add-dir={path}" for path in folders if path.is_dir()),
            *(f"--disallowedTools=Edit(/{path}/**)" for path in self.options.readable),
            *_skill_list_flag([workspace / _SKILLS, home / _SKILLS]),
            *([f"--model={self.options.model}"] if self.options.model else []),
            *([f"--resume={turn.resuming}"] if turn.resuming else []),
            variables=_VARIABLES,
        )
        tree.write_and_close_stdin(turn.prompt)
        async for piece in messages.with_paragraph_breaks(
            translate(json_lines(tree.output()), turn)
        ):
            yield piece
        await tree.finish()


def _skill_list_flag(folders: list[Path]) -> Iterator[str]:
    """List the skills in the system prompt.

    Claude Code normally lists them as attachments, which are disabled to block `@path`.
    """
    if skills := [str(path) for folder in folders for path in folder.glob("*/SKILL.md")]:
        listing = "\n".join(sorted(skills))[:_MAX_SKILL_LIST_LENGTH]
        yield f"--append-system-prompt=If one of these skills fits, read and follow it:\n{listing}"


async def translate(lines: AsyncIterator[dict[str, Any]], turn: Turn) -> AsyncIterator[str | Chunk]:
    streamed: set[str] = set()
    text = messages.UnsettledText()
    async for line in lines:
        if line.get("parent_tool_use_id"):
            continue  # A sub-agent's text reaches the caller as the result of its tool call.
        if line.get("type") == "result":
            _note_usage(line, turn)
        match line:
            case {"type": "system", "subtype": "init", "session_id": str(conversation_id)}:
                turn.begin(conversation_id)
                turn.usage = usage.updated(turn.usage, model=line.get("model"))
            case {"type": "system", "subtype": "api_retry"}:
                for piece in text.withdraw():
                    yield piece
                yield Chunk(f"Retrying after {line.get('error')}", "status")
            case {"type": "stream_event", "event": {"type": "message_stop"}}:
                text.settle()
            case {"type": "stream_event", "event": {"delta": dict(block)}}:
                for piece in _text_pieces(block):
                    streamed.add(str(line.get("api_message_id") or ""))
                    yield text.see(piece)
            case {"type": "assistant" | "user", "message": {"content": list(blocks)}}:
                # Complete blocks repeat any deltas that were streamed. Errors are skipped here,
                # because the result line reports them.
                is_new = line["type"] == "assistant" and not line.get("error")
                is_new = is_new and not streamed & {str(lookup(line, "message", "id")), ""}
                for block in blocks:
                    for piece in (*(_text_pieces(block) if is_new else ()), *_tool_chunks(block)):
                        yield text.see(piece)
            case {"type": "result", "is_error": True}:
                reason = messages.text_of(line.get("errors") or line.get("result"))
                raise messages.model_failure("Claude Code", reason, line.get("api_error_status"))
            case {"type": "result"}:
                return
    raise await turn.crash()


def _note_usage(result: dict[str, Any], turn: Turn) -> None:
    counts, cached = result.get("usage"), "cache_read_input_tokens"
    turn.usage = usage.updated(
        turn.usage,
        input_tokens=usage.sum_of(counts, "input_tokens", "cache_creation_input_tokens", cached),
        output_tokens=usage.sum_of(counts, "output_tokens"),
        cached_tokens=usage.sum_of(counts, cached),
    )
    turn.totals = usage.updated(turn.totals, cost_usd=result.get("total_cost_usd"))


def _text_pieces(block: object) -> Iterator[str | Chunk]:
    match block:
        case {"text": str(text)}:
            yield text
        case {"thinking": str(text)} if text:
            yield messages.thinking(text)


def _tool_chunks(block: object) -> Iterator[Chunk]:
    match block:
        case {"type": "tool_use", "id": str(call_id), "name": str(name)}:
            yield from messages.tool_use(call_id, name, lookup(block, "input"))
        case {"type": "tool_result", "tool_use_id": str(call_id)}:
            yield messages.tool_result(call_id, lookup(block, "content"))
