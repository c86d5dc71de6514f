"""Claude Code, through its stream-json output."""

import contextlib
from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import Any

from roost import Chunk, ConfigError
from roost_adapters import messages
from roost_adapters.owner_files import at, folder, read_settings
from roost_adapters.programs.base import ProgramAdapter
from roost_adapters.programs.processes import json_lines
from roost_adapters.programs.turns import Turn
from roost_adapters.workspaces.setup import Belongings
from roost_adapters.workspaces.logins import Login

_STREAMING = ("-p", "--output-format=stream-json", "--verbose", "--include-partial-messages")
_LONGEST_LISTING = 20_000
_SKILLS = ".claude/skills"
_READING = "Read,Glob,Grep"
# --restricted keeps the file tools in the workspace, and ignores hooks in settings files.
_PERMISSIONS = {
    "read": ("--restricted", "--permission-mode=dontAsk", f"--tools={_READING}"),
    "edit": ("--restricted", "--permission-mode=acceptEdits", f"--tools={_READING},Write,Edit"),
    # Not bypassPermissions, which is refused to root.
    "all": (
        "--permission-mode=acceptEdits",
        f"--allowedTools={_READING},Write,Edit,Bash,WebFetch,WebSearch",
    ),
}
_VARIABLES = {
    "CLAUDE_CODE_DISABLE_ATTACHMENTS": "1",  # Or `@path` in a message would read that file.
    "CLAUDE_CODE_MAX_RETRIES": "2",
    "CLAUDE_CODE_ADDITIONAL_DIRECTORIES_CLAUDE_MD": "1",  # Or --restricted would skip CLAUDE.md.
    "DISABLE_AUTOUPDATER": "1",
}


class ClaudeAdapter(ProgramAdapter):
    title = "Claude Code"
    program = "claude"
    how_to_get_it = "Install it with: npm install -g @anthropic-ai/claude-code"
    variables = (
        *("ANTHROPIC_*", "CLAUDE_CODE_OAUTH_TOKEN", "CLAUDE_CODE_USE_*"),
        *("CLAUDE_CODE_DISABLE_*", "DISABLE_TELEMETRY", "DISABLE_ERROR_REPORTING"),
    )

    def belongings(self) -> Belongings:
        own = folder("CLAUDE_CONFIG_DIR", "~/.claude")
        settings = read_settings(own / "settings.json")
        account = {}
        with contextlib.suppress(ConfigError):  # Claude Code rewrites this one all the time.
            account = read_settings(folder("CLAUDE_CONFIG_DIR", "~") / ".claude.json")
        variables = {
            "ANTHROPIC_API_KEY": account.get("primaryApiKey"),
            "ANTHROPIC_MODEL": settings.get("model"),
            **(settings.get("env") or {}),
        }
        return Belongings(
            logins={".claude/.credentials.json": Login(own / ".credentials.json", "claudeAiOauth")},
            skills={_SKILLS: own / "skills"},
            variables={name: str(value) for name, value in variables.items() if value},
        )

    async def converse(self, turn: Turn) -> AsyncIterator[str | Chunk]:
        workspace, home = turn.space.workspace.path, turn.space.home.path
        folders = [workspace, home / _SKILLS, *self.options.readable]
        tree = await turn.start(
            *_STREAMING,
            *_PERMISSIONS[self.options.allow],
            *("--strict-mcp-config", "--permission-prompts=none"),
            *(f"--add-dir={path}" for path in folders if path.is_dir()),
            *(f"--disallowedTools=Edit(/{path}/**)" for path in self.options.readable),
            *_naming_skills([workspace / _SKILLS, home / _SKILLS]),
            *([f"--model={self.options.model}"] if self.options.model else []),
            *([f"--resume={turn.resuming}"] if turn.resuming else []),
            variables=_VARIABLES,
        )
        tree.give_input(messages.prompt_for(turn.request.content, turn.attachments))
        async for piece in messages.in_paragraphs(translate(json_lines(tree.output()), turn)):
            yield piece
        await tree.finish()


def _naming_skills(folders: list[Path]) -> Iterator[str]:
    """Claude Code lists skills to the model by the same means that `@path` uses, which is off."""
    if skills := [str(path) for folder in folders for path in folder.glob("*/SKILL.md")]:
        listing = "\n".join(sorted(skills))[:_LONGEST_LISTING]
        yield f"--append-system-prompt=If one of these skills fits, read and follow it:\n{listing}"


async def translate(lines: AsyncIterator[dict[str, Any]], turn: Turn) -> AsyncIterator[str | Chunk]:
    streamed: set[str] = set()
    async for line in lines:
        if line.get("parent_tool_use_id"):
            continue  # A sub-agent's words reach the caller as its tool's result.
        match line:
            case {"type": "system", "subtype": "init", "session_id": str(conversation_id)}:
                turn.begin(conversation_id)
            case {"type": "system", "subtype": "api_retry"}:
                yield Chunk(f"Retrying after {line.get('error')}", "status")
            case {"type": "stream_event", "event": {"delta": dict(block)}}:
                for piece in _words_in(block):
                    streamed.add(str(line.get("api_message_id") or ""))
                    yield piece
            case {"type": "assistant" | "user", "message": {"content": list(blocks)}}:
                # Whole blocks repeat the deltas, if there were any. An error comes in the result.
                is_new = line["type"] == "assistant" and not line.get("error")
                is_new = is_new and not streamed & {str(at(line, "message", "id")), ""}
                for block in blocks:
                    for piece in (*(_words_in(block) if is_new else ()), *_tools_in(block)):
                        yield piece
            case {"type": "result", "is_error": True}:
                reason = messages.text_of(line.get("errors") or line.get("result"))
                raise messages.model_failure("Claude Code", reason, line.get("api_error_status"))
            case {"type": "result"}:
                return
    raise await turn.crash()


def _words_in(block: object) -> Iterator[str | Chunk]:
    match block:
        case {"text": str(text)}:
            yield text
        case {"thinking": str(text)} if text:
            yield messages.thinking(text)


def _tools_in(block: object) -> Iterator[Chunk]:
    match block:
        case {"type": "tool_use", "id": str(call_id), "name": str(name)}:
            yield from messages.tool_use(call_id, name, at(block, "input"))
        case {"type": "tool_result", "tool_use_id": str(call_id)}:
            yield messages.tool_result(call_id, at(block, "content"))
