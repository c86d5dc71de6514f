"""The directories that belong to one caller.

<state>/<caller>/workspace       a copy of the project, with the caller's uploads and results
                 home, tmp       the program's state for this caller
                 conversations   the program's conversation id and usage so far, for each session

The sandbox exposes only `workspace`, `home` and `tmp` to the program.
"""

import contextlib
import hashlib
import os
import shutil
import time
from pathlib import Path

import msgspec

from roost import Usage
from roost.config import write_private
from roost.files.folder import Folder
from roost_protocol.ids import slugify

RETENTION = 30 * 86400


def digest(*texts: object) -> str:
    return hashlib.sha256(ascii(texts).encode()).hexdigest()[:20]


def manifest_path(folder: Folder) -> Path:
    """Return the path of the manifest that lists the files copied into `folder`."""
    return folder.path.with_suffix(".copied")


class CallerSpace:
    def __init__(self, state: Path, client_id: str | None) -> None:
        # The digest separates ids that differ only in case, or in characters that slugify drops.
        name = f"{slugify(client_id or '')[:12] or 'caller'}-{digest(client_id)}"
        self.root = state.resolve() / name
        self.workspace = Folder(self.root / "workspace")
        self.home = Folder(self.root / "home")
        self.temporary = self.root / "tmp"
        self.received = self.root / "received"
        """The manifest of the files that the caller sent."""
        self.pending_uploads = self.root / "unannounced"
        """The uploads that have not been mentioned to the program yet."""
        self.conversations = self.root / "conversations"

    def open(self) -> None:
        self.root.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        for folder in (self.workspace, self.home):
            if not folder.path.exists():
                manifest_path(folder).unlink(missing_ok=True)
        for path in (self.root, self.workspace.path, self.home.path, self.temporary):
            path.mkdir(mode=0o700, exist_ok=True)
        self.conversations.mkdir(mode=0o700, exist_ok=True)
        os.utime(self.root)

    def reset_if_policy_changed(self, policy: str) -> None:
        """Empty the home directory if the program or its permission to run commands changed.

        Files that a caller could write under the old policy must not be executed under the new.
        """
        record = self.root / "terms"
        if record.exists() and record.read_text() == policy:
            return
        if record.exists():
            shutil.rmtree(self.home.path)
            manifest_path(self.workspace).unlink(missing_ok=True)
            self.open()
        write_private(record, policy.encode())

    def conversation_id(self, program: str, session_id: str) -> str | None:
        """Return the program's own id for this caller's session, if one was saved."""
        with contextlib.suppress(FileNotFoundError):
            return (self.conversations / digest(program, session_id)).read_text()
        return None

    def save_conversation_id(self, program: str, session_id: str, conversation_id: str) -> None:
        write_private(self.conversations / digest(program, session_id), conversation_id.encode())

    def exchange_totals(self, program: str, session_id: str, totals: Usage) -> Usage | None:
        """Save a conversation's running totals, and return those that were saved before."""
        path, before = self.conversations / digest(program, session_id, "totals"), None
        with contextlib.suppress(FileNotFoundError, msgspec.DecodeError):
            before = msgspec.json.decode(path.read_bytes(), type=Usage)
        write_private(path, msgspec.json.encode(totals))
        return before


def delete_expired_callers(state: Path) -> None:
    for conversations in state.glob("*/conversations"):
        with contextlib.suppress(OSError):
            if conversations.parent.stat().st_mtime < time.time() - RETENTION:
                shutil.rmtree(conversations.parent, ignore_errors=True)
