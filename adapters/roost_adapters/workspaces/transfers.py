"""Where a caller's uploads go in their workspace, and which of its files are their work."""

import contextlib
import fnmatch
import re
from collections.abc import Iterable
from pathlib import PurePosixPath

import msgspec

from roost import Files, TransferFailed, Upload
from roost.config import write_private
from roost.files.folder import Stamp
from roost_adapters.workspaces.callers import CallerSpace, record_of
from roost_adapters.workspaces.mirror import ORDERS, read_record, write_record
from roost_protocol.archive import TRANSFER_LIMITS

ASIDE = "uploads"
MOST_KEPT_BYTES = 1024 * 1024 * 1024

_MOST_KEPT_FILES = 50_000
_MOST_ANNOUNCED = 50
_MOST_WAITING = 100
_NOT_WORK = (*ORDERS, ".roost-*", "node_modules", "__pycache__", ".venv", ".*_cache")
_is_not_work = re.compile("|".join(map(fnmatch.translate, _NOT_WORK)), re.I).match

# Programs load code and settings from their working directory unasked, under all sorts of names.
# So only what is plainly data may lie there.
_DATA = re.compile(
    r"[^.].*\.(txt|md|log|csv|tsv|jsonl?|pdf|rtf|docx?|xlsx?|pptx?|od[tsp]|png|jpe?g|gif|webp|svg"
    r"|mp[34]|wav|m4a|mov|zip|tar|t?gz|bin|dat|parquet)"
)
_OBEYED = re.compile(
    r"(claude|agents|gemini)(\..*)?\.md|(package|deno|composer|.*config|.*settings).*\.json"
    r"|(requirements.*|cmakelists)\.txt"
)


class _Unannounced(msgspec.Struct):
    request_id: str | None
    names: list[str]


async def receive(upload: Upload, space: CallerSpace) -> None:
    received = _still_there(space, read_record(space.received))
    sizes = upload.sizes
    for name in sizes:
        if obeyed := set(name.lower().split("/")) & set(ORDERS):
            raise TransferFailed(f"An upload may not hold {obeyed.pop()}, which programs obey")
    owners = {name.partition("/")[0].lower() for name in read_record(record_of(space.workspace))}
    subfolder = "" if all(_is_harmless(name, owners) for name in sizes) else ASIDE
    after = {name: size for name, (size, _) in received.items()}
    after |= {str(PurePosixPath(subfolder, name)): size for name, size in sizes.items()}
    if len(after) > _MOST_KEPT_FILES or sum(after.values()) > MOST_KEPT_BYTES:
        limits = f"{_MOST_KEPT_FILES:,} files and {MOST_KEPT_BYTES >> 20} MiB"
        raise TransferFailed(
            f"The agent keeps {limits} of a caller's uploads; ask it to delete some"
        )
    paths = await upload._unpack_below(space.workspace.path, subfolder)
    names = [path.relative_to(space.workspace.path).as_posix() for path in paths]
    note_received(space, names)
    new = _Unannounced(upload.request_id, _briefly(names)[-_MOST_ANNOUNCED:])
    waiting = [*_unannounced(space), new][-_MOST_WAITING:]
    write_private(space.unannounced, msgspec.json.encode(waiting))


def note_received(space: CallerSpace, names: Iterable[str]) -> None:
    stamps = {name: stamp for name in names if (stamp := space.workspace.stamp(name))}
    if stamps:
        write_record(space.received, _still_there(space, read_record(space.received)) | stamps)


def take_unannounced(space: CallerSpace, request_id: str) -> list[str]:
    """What has been uploaded for this request, or for none in particular since the last turn."""
    names, others = list[str](), []
    for upload in _unannounced(space):
        if upload.request_id in (None, request_id):
            names += upload.names
        else:
            others.append(upload)
    if names:
        write_private(space.unannounced, msgspec.json.encode(others))
    return list(dict.fromkeys(names))[-_MOST_ANNOUNCED:]


def _unannounced(space: CallerSpace) -> list[_Unannounced]:
    with contextlib.suppress(FileNotFoundError, msgspec.DecodeError):
        return msgspec.json.decode(space.unannounced.read_bytes(), type=list[_Unannounced])
    return []


def work_in(space: CallerSpace, turn_began_ns: int) -> Files:
    """All that is neither the owner's nor as the caller sent it; if too much, this turn's part."""
    given = read_record(record_of(space.workspace)), read_record(space.received)
    made = {
        name: stamp
        for name, stamp in space.workspace.plain_files(_is_not_work)
        if all(stamp != record.get(name) for record in given)
    }
    size = sum(size for size, _ in made.values())
    if len(made) > TRANSFER_LIMITS.files or size > TRANSFER_LIMITS.size:
        made = {name: stamp for name, stamp in made.items() if stamp[1] >= turn_began_ns} or made
    return Files(space.workspace.path, list(made))


def _is_harmless(name: str, owners: set[str]) -> bool:
    parts = name.lower().split("/")
    is_data = _DATA.fullmatch(parts[-1]) and not _OBEYED.fullmatch(parts[-1])
    return bool(is_data) and parts[0] not in owners and parts[0][0] not in ".-"


def _briefly(names: list[str]) -> list[str]:
    if len(names) <= _MOST_ANNOUNCED:
        return names
    return list(dict.fromkeys("".join(name.partition("/")[:2]) for name in names))


def _still_there(space: CallerSpace, stamps: dict[str, Stamp]) -> dict[str, Stamp]:
    return {name: stamp for name, stamp in stamps.items() if space.workspace.stamp(name)}
