"""Decides whether a tool call that an ACP agent asks permission for is within `--allow`."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from acp import schema

from roost_adapters.interface import AdapterOptions
from roost_adapters.workspaces.mirror import PROGRAM_CONFIG

_READ_KINDS = ("read", "search")
_EDIT_KINDS = ("edit", "delete", "move")
# The agent may resolve these differently from us: an empty path, `~/x`, a URL, or a NUL byte.
_AMBIGUOUS_PATH = re.compile(r"^\s*($|~|[a-z][a-z0-9+.-]*:/)|\0", re.IGNORECASE)


@dataclass
class ToolCall:
    """All that the agent has said about one tool call, which it may spread over many messages."""

    kind: str | None = None
    paths: set[str] = field(default_factory=set)

    def update(
        self, message: schema.ToolCallStart | schema.ToolCallProgress | schema.ToolCallUpdate
    ) -> None:
        self.kind = message.kind or self.kind
        self.paths.update(location.path for location in message.locations or ())
        for content in message.content or ():
            if isinstance(content, schema.FileEditToolCallContent):
                self.paths.add(content.path)

    def is_permitted(self, workspace: Path, options: AdapterOptions) -> bool:
        """A call that does not name its files is refused, because it could touch any file."""
        if options.allow == "all" or (self.kind == "think" and not self.paths):
            return True
        required_paths = 2 if self.kind == "move" else 1  # A move has a source and a destination.
        if len(self.paths) < required_paths or any(map(_AMBIGUOUS_PATH.search, self.paths)):
            return False
        paths = [Path(os.path.realpath(workspace / path)) for path in self.paths]
        if self.kind in (*_READ_KINDS, "think"):
            roots = [workspace, *(path.resolve() for path in options.readable)]
            return all(any(map(path.is_relative_to, roots)) for path in paths)
        is_edit = self.kind in _EDIT_KINDS and options.allow == "edit"
        return is_edit and all(_is_editable(path, workspace) for path in paths)


def _is_editable(path: Path, workspace: Path) -> bool:
    """Whether `path` is inside the workspace and is not part of a program's configuration."""
    parts = path.relative_to(workspace).parts if path.is_relative_to(workspace) else ()
    return bool(parts) and not any(part.lower() in PROGRAM_CONFIG for part in parts)
