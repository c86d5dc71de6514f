"""Keeps a caller's copy of the owner's files up to date.

The files are copied rather than linked for two reasons: no write can reach the originals, even
without a sandbox, and programs' search tools skip links.
"""

import contextlib
import fnmatch
import os
import re
import shutil
import stat
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import msgspec

from roost import ConfigError
from roost.config import home, write_private
from roost.files.folder import Folder, Stamp, stamp_of

MAX_FILES = 20_000
MAX_BYTES = 256 * 1024 * 1024

PROGRAM_FOLDERS = (".agents", ".claude", ".codex", ".gemini")
# Programs read their configuration from these paths. Anyone who can write to one of them can make
# the program run a command or send its login elsewhere.
PROGRAM_CONFIG = (*PROGRAM_FOLDERS, ".env", ".git", ".mcp.json")
_SECRET = (".*", "*.env", "*.pem", "*.key", "*.p12", "id_rsa*", "id_e*sa*", "id_ed25519*")
_PERSONAL = ("*.local.json", "*.local.md", "*.tfstate*", "credentials.json")
_LOGINS = ("auth.json", "oauth_creds.json", "google_accounts.json")
_GENERATED = ("node_modules", "dist", "build", "coverage", "target", "venv", "__pycache__")
_EXCLUDED = re.compile(
    "|".join(map(fnmatch.translate, _SECRET + _PERSONAL + _LOGINS + _GENERATED)), re.I
)
_SKILLS_AND_INSTRUCTIONS = re.compile(r"[^/]+/(skills/|rules/.*\.md$|[^/]+\.md$)")

Sources = Mapping[str, Path]
"""Maps each file's name in the copy to its source."""


def shared_files(root: Path) -> Sources:
    """List the files that callers may see. Raises ConfigError if they are too much to copy."""
    root, found, size = root.resolve(), {}, 0
    if Path.home().resolve().is_relative_to(root):
        raise ConfigError(f"{root} holds your home directory; pass a --project inside it")
    if not os.access(root, os.R_OK | os.X_OK):
        raise ConfigError(f"The project {root} is missing or unreadable; see --project")
    for name, path in _walk(root, (root,), ""):
        with contextlib.suppress(OSError):
            if stat.S_ISREG((status := path.stat()).st_mode):
                found[name], size = path, size + status.st_size
        if len(found) > MAX_FILES or size > MAX_BYTES:
            raise ConfigError(
                f"{root} has more than {MAX_FILES:,} files or {MAX_BYTES >> 20} MiB to copy for "
                "each caller; pass a smaller --project, and the rest with --read"
            )
    return found


def without_program_settings(files: Sources) -> Sources:
    """Drop everything in the agent programs' folders except skills and instructions."""
    return {
        name: source
        for name, source in files.items()
        if name.partition("/")[0] not in PROGRAM_FOLDERS or _SKILLS_AND_INSTRUCTIONS.match(name)
    }


def _walk(root: Path, ancestors: tuple[Path, ...], prefix: str) -> Iterator[tuple[str, Path]]:
    with contextlib.suppress(OSError):
        for entry in list(os.scandir(ancestors[-1])):
            path = Path(os.path.realpath(entry) if entry.is_symlink() else entry)
            if _is_excluded(entry.name) or (entry.is_symlink() and not _is_shared(root, path)):
                continue
            if not path.is_dir():
                yield prefix + entry.name, path
            elif path not in ancestors and path != home().resolve():
                yield from _walk(root, (*ancestors, path), f"{prefix}{entry.name}/")


def _is_shared(root: Path, path: Path) -> bool:
    return path.is_relative_to(root) and not any(map(_is_excluded, path.relative_to(root).parts))


def _is_excluded(name: str) -> bool:
    return name not in PROGRAM_FOLDERS and bool(_EXCLUDED.match(name))


def mirror(files: Sources, copy: Folder, manifest: Path, protected: Sequence[str]) -> None:
    """Apply the owner's changes to `copy`, except to files that the caller has changed.

    Under the paths in `protected`, the caller's changes and additions are reverted instead.
    """
    copied = read_manifest(manifest)
    before = dict(copied)
    for path in protected:
        for name in list(copy.files_at(path)):
            if name not in copied or copy.stamp(name) != copied[name]:
                copy.unlink(name)
        copied = {n: s for n, s in copied.items() if not n.startswith(path) or copy.stamp(n)}
    for name in copied.keys() - files.keys():
        if copied.pop(name) == copy.stamp(name):
            copy.unlink(name)
            copy.prune(name)
    for name, source in files.items():
        with contextlib.suppress(FileNotFoundError, PermissionError):
            changed = (stamp := stamp_of(source.stat())) != copied.get(name)
            if changed and copy.stamp(name) in (None, copied.get(name), stamp):
                copied[name] = _copy(source, copy, name)
    if copied != before:
        write_manifest(manifest, copied)


def write_manifest(manifest: Path, stamps: Mapping[str, Stamp]) -> None:
    write_private(manifest, msgspec.msgpack.encode({os.fsencode(n): stamps[n] for n in stamps}))


def read_manifest(manifest: Path) -> dict[str, Stamp]:
    if not manifest.exists():
        return {}
    stamps = msgspec.msgpack.decode(manifest.read_bytes(), type=dict[bytes, Stamp])
    return {os.fsdecode(name): stamp for name, stamp in stamps.items()}


def _copy(source: Path, copy: Folder, name: str) -> Stamp:
    with source.open("rb") as original:
        status = os.fstat(original.fileno())
        with copy.writing(name, 0o600 | status.st_mode & 0o100) as file:
            shutil.copyfileobj(original, file)
            file.flush()
            os.utime(file.fileno(), ns=(status.st_atime_ns, status.st_mtime_ns))
    return stamp_of(status)
