"""Stores a caller's uploads in their workspace, and finds the output files to return."""

import contextlib
import fnmatch
import re
from collections.abc import Iterable
from pathlib import PurePosixPath

import msgspec

from roost import Files, TransferFailed, Upload
from roost.config import write_private
from roost.files.folder import Stamp
from roost_adapters.workspaces.callers import CallerSpace, manifest_path
from roost_adapters.workspaces.mirror import PROGRAM_CONFIG, read_manifest, write_manifest
from roost_protocol.archive import TRANSFER_LIMITS

UPLOAD_FOLDER = "uploads"
MAX_UPLOAD_BYTES = 1024 * 1024 * 1024

_MAX_UPLOAD_FILES = 50_000
_MAX_LISTED_NAMES = 50
_MAX_PENDING_UPLOADS = 100
_NOT_OUTPUT = (*PROGRAM_CONFIG, ".roost-*", "node_modules", "__pycache__", ".venv", ".*_cache")
_is_not_output = re.compile("|".join(map(fnmatch.translate, _NOT_OUTPUT)), re.I).match

# Programs automatically load code and settings from their working directory, under many names. So
# only plain data files are unpacked there, and other uploads go to UPLOAD_FOLDER.
_DATA_FILE = re.compile(
    r"[^.].*\.(txt|md|log|csv|tsv|jsonl?|pdf|rtf|docx?|xlsx?|pptx?|od[tsp]|png|jpe?g|gif|webp|svg"
    r"|mp[34]|wav|m4a|mov|zip|tar|t?gz|bin|dat|parquet)"
)
_CONFIG_FILE = re.compile(
    r"(claude|agents|gemini)(\..*)?\.md|(package|deno|composer|.*config|.*settings).*\.json"
    r"|(requirements.*|cmakelists)\.txt"
)


class _PendingUpload(msgspec.Struct):
    request_id: str | None
    names: list[str]


async def receive(upload: Upload, space: CallerSpace) -> None:
    received = _existing(space, read_manifest(space.received))
    sizes = upload.sizes
    for name in sizes:
        if config_names := set(name.lower().split("/")) & set(PROGRAM_CONFIG):
            raise TransferFailed(
                f"An upload may not hold {config_names.pop()}, which configures agent programs"
            )
    project_names = {
        name.partition("/")[0].lower() for name in read_manifest(manifest_path(space.workspace))
    }
    subfolder = "" if all(_is_harmless(name, project_names) for name in sizes) else UPLOAD_FOLDER
    after = {name: size for name, (size, _) in received.items()}
    after |= {str(PurePosixPath(subfolder, name)): size for name, size in sizes.items()}
    if len(after) > _MAX_UPLOAD_FILES or sum(after.values()) > MAX_UPLOAD_BYTES:
        limits = f"{_MAX_UPLOAD_FILES:,} files and {MAX_UPLOAD_BYTES >> 20} MiB"
        raise TransferFailed(
            f"The agent keeps {limits} of a caller's uploads; ask it to delete some"
        )
    paths = await upload._unpack_below(space.workspace.path, subfolder)
    names = [path.relative_to(space.workspace.path).as_posix() for path in paths]
    record_received(space, names)
    new = _PendingUpload(upload.request_id, _summarize(names)[-_MAX_LISTED_NAMES:])
    pending = [*_read_pending(space), new][-_MAX_PENDING_UPLOADS:]
    write_private(space.pending_uploads, msgspec.json.encode(pending))


def record_received(space: CallerSpace, names: Iterable[str]) -> None:
    stamps = {name: stamp for name in names if (stamp := space.workspace.stamp(name))}
    if stamps:
        write_manifest(space.received, _existing(space, read_manifest(space.received)) | stamps)


def take_pending_uploads(space: CallerSpace, request_id: str) -> list[str]:
    """Return the names uploaded for this request or for no particular one, and clear them."""
    names, others = list[str](), []
    for upload in _read_pending(space):
        if upload.request_id in (None, request_id):
            names += upload.names
        else:
            others.append(upload)
    if names:
        write_private(space.pending_uploads, msgspec.json.encode(others))
    return list(dict.fromkeys(names))[-_MAX_LISTED_NAMES:]


def _read_pending(space: CallerSpace) -> list[_PendingUpload]:
    with contextlib.suppress(FileNotFoundError, msgspec.DecodeError):
        return msgspec.json.decode(space.pending_uploads.read_bytes(), type=list[_PendingUpload])
    return []


def output_files(space: CallerSpace, turn_began_ns: int) -> Files:
    """Return the files that differ from both the project and the caller's uploads.

    If they exceed the transfer limits, return only those that changed during this turn.
    """
    manifests = read_manifest(manifest_path(space.workspace)), read_manifest(space.received)
    outputs = {
        name: stamp
        for name, stamp in space.workspace.plain_files(_is_not_output)
        if all(stamp != manifest.get(name) for manifest in manifests)
    }
    size = sum(size for size, _ in outputs.values())
    if len(outputs) > TRANSFER_LIMITS.files or size > TRANSFER_LIMITS.size:
        outputs = {
            name: stamp for name, stamp in outputs.items() if stamp[1] >= turn_began_ns
        } or outputs
    return Files(space.workspace.path, list(outputs))


def _is_harmless(name: str, project_names: set[str]) -> bool:
    parts = name.lower().split("/")
    is_data = _DATA_FILE.fullmatch(parts[-1]) and not _CONFIG_FILE.fullmatch(parts[-1])
    return bool(is_data) and parts[0] not in project_names and parts[0][0] not in ".-"


def _summarize(names: list[str]) -> list[str]:
    """Shorten a long list of names to its top-level files and folders."""
    if len(names) <= _MAX_LISTED_NAMES:
        return names
    return list(dict.fromkeys("".join(name.partition("/")[:2]) for name in names))


def _existing(space: CallerSpace, stamps: dict[str, Stamp]) -> dict[str, Stamp]:
    return {name: stamp for name, stamp in stamps.items() if space.workspace.stamp(name)}
