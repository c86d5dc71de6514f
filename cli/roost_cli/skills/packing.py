"""Making a skill's package."""

import io
import os
import re
import stat
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from roost.files.folder import Folder
from roost_cli.skills.source import Source, error_context
from roost_cli.terminal import CommandError, one_line, print_note
from roost_protocol.archive import write_archive
from roost_protocol.skills.manifest import PACKAGE_LIMITS, Manifest

_GENERATED = ("node_modules", "dist", "build", "coverage", "__pycache__")
_MAX_NAMED = 10


class Packed(NamedTuple):
    files: list[str]
    left_out: list[str]


def package_name(manifest: Manifest) -> str:
    return f"{manifest.name}-{manifest.version}.zip"


def choose_files(source: Source, manifest: Manifest) -> Packed:
    """Choose the files to pack, and list on stderr those that are left out."""
    chosen, packed = source.chosen_files(), Packed([], [])
    for name in chosen or ():
        if not os.path.lexists(source.folder / name):
            raise CommandError(f"`files` in skill.json names {name!r}, which does not exist")
    wanted = [PurePosixPath(name) for name in [*(chosen or [""]), source.main]]
    earlier_package = re.compile(rf"{manifest.name}-v?\d[^/]*\.zip")

    def visit(directory: PurePosixPath) -> None:
        for entry in sorted((source.folder / directory).iterdir()):
            path, mode = directory / entry.name, entry.lstat().st_mode
            is_named = any(each.is_relative_to(path) for each in wanted)
            if not is_named and not any(map(path.is_relative_to, wanted)):
                continue
            is_directory = stat.S_ISDIR(mode)
            is_generated = (
                entry.name in _GENERATED if is_directory else earlier_package.fullmatch(str(path))
            )
            is_plain = is_directory or stat.S_ISREG(mode)
            if entry.name.startswith(".") or not is_plain or (is_generated and not is_named):
                packed.left_out.append(str(path))
            elif is_directory:
                visit(path)
            else:
                packed.files.append(str(path))

    visit(PurePosixPath())
    if packed.left_out:
        print_note(
            f"Left out (dotfiles, links and build output): {summarise_names(packed.left_out)}"
        )
    return packed


def write_package(source: Source, manifest: Manifest, files: list[str], target: IO[bytes]) -> None:
    documents, folder = source.as_published(manifest), Folder(source.folder)

    def contents() -> Iterator[tuple[str, IO[bytes], bool]]:
        for name in files:
            if name in documents:
                yield source.published_name(name), io.BytesIO(documents[name]), False
            else:
                with folder.open(name) as file:
                    yield name, file, bool(os.fstat(file.fileno()).st_mode & stat.S_IXUSR)

    with error_context("Cannot pack the skill"):
        write_archive(target, contents(), PACKAGE_LIMITS)


def pack_here(source: Source) -> dict[str, object]:
    manifest = source.manifest()
    packed, path = choose_files(source, manifest), Path.cwd() / package_name(manifest)
    if path.is_dir():
        raise CommandError(f"{path} is a folder; move it, or pack from somewhere else")
    with Folder(path.parent).writing(path.name, 0o666) as file:
        write_package(source, manifest, packed.files, file)
    return {"filename": path.name, "size": path.stat().st_size, **packed._asdict()}


def summarise_names(names: list[str]) -> str:
    more = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
    return one_line(", ".join(names[:_MAX_NAMED]) + more)
