"""Archives, and the two files that describe a skill."""

import contextlib
import io
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import Any

from msgspec.structs import replace

from fuzz.parsers.target import Target
from roost_protocol.archive import Archive, BadArchive, Limits, safe_name, write_archive
from roost_protocol.documents import JSON
from roost_protocol.skills.frontmatter import (
    read_frontmatter,
    with_frontmatter_field,
)
from roost_protocol.skills.manifest import BadSkill, Manifest, manifest_of, next_version
from roost_protocol.skills.saved import SavedText
from roost_protocol.skills.skill_json import read_skill_json, with_json_field

_LIMITS = Limits(files=8, size=1 << 20)
_MANIFEST = Manifest(
    name="notes", version="1.10", description="é: b", author="A", tags=("a", "b"), is_private=True
)
_YAML_WORDS = (
    *(
        "---\n",
        "version:",
        "tags:",
        "author:",
        "private: true\n",
        "\n  ",
        "\n- ",
        ": ",
        " #",
        "|\n",
    ),
    *(">-\n", "&a ", "*a", "!!", "? ", "~", "null", '""', "\\ud83d", "\\U", "\r", "\x85", "\u2028"),
)


def _archives() -> Iterator[bytes]:
    files = {"SKILL.md": b"text", "bin/é": b"a" * 5000, "bin/e": b""}
    for count in range(len(files) + 1):
        members = [(name, io.BytesIO(files[name]), True) for name in list(files)[:count]]
        write_archive(packed := io.BytesIO(), members, _LIMITS)
        yield packed.getvalue()


def _check_archive(data: bytes) -> None:
    try:
        archive = Archive(io.BytesIO(data), _LIMITS)
    except BadArchive as error:
        str(error).encode()
        return
    assert len(archive.entries) <= _LIMITS.files
    size = sum(len(piece) for entry in archive.entries for piece in archive.read(entry))
    assert size <= _LIMITS.size
    for entry in archive.entries:
        path = PurePosixPath(entry.name)
        assert not path.is_absolute()
        assert ".." not in path.parts


def _check_names(data: bytes) -> None:
    """Any names that can be packed must unpack unchanged."""
    names = data.decode(errors="surrogateescape").split("\n")
    try:
        members = [(name, io.BytesIO(b"x"), False) for name in names]
        count = write_archive(packed := io.BytesIO(), members, _LIMITS)
    except BadArchive:
        return
    unpacked = {entry.name for entry in Archive(packed, _LIMITS).entries}
    assert len(unpacked) == count
    assert unpacked <= set(map(safe_name, names))


def _skill_files() -> Iterator[bytes]:
    fields = JSON.decode(JSON.encode(_MANIFEST), dict[str, Any])
    flow = "".join(f"{key}: {JSON.encode(value).decode()}\n" for key, value in fields.items())
    block = "name: notes\ndescription: >\n  a\n  b\ntags:\n- a\nauthor:\n  name: A\n"
    for text in (flow, block, block + "version: 1.0.0 # first\n"):
        yield from _as_saved(f"---\n{text}---\nBody\n")


def _as_saved(text: str) -> list[bytes]:
    return [text.encode(), text.replace("\n", "\r\n").encode("utf-8-sig"), text.encode("utf-16")]


def _skill_check(
    read: Callable[[str], dict[str, Any]], change: Callable[[str, str, str], str]
) -> Callable[[bytes], None]:
    def check(data: bytes) -> None:
        try:
            saved = SavedText.decode(data)
            manifest = manifest_of(read(saved.text))
        except BadSkill as error:
            str(error).encode()
            return
        JSON.encode(manifest)
        assert saved.encode(saved.text) == data
        with contextlib.suppress(BadSkill):
            version = next_version(manifest.version, "minor")
            changed = manifest_of(read(change(saved.text, "version", version)))
            assert changed == replace(manifest, version=version)

    return check


TARGETS = {
    "archive": Target(
        _check_archive, _archives, ("../", "\\", "up\x05\x00", "PK\x06\x06", "PK\x06\x07")
    ),
    "archive-names": Target(
        _check_names,
        lambda: [b"SKILL.md\nbin/run", "./é\\e\u0301".encode()],
        ("../", "./", "\\", "C:", "__MACOSX/", ".DS_Store", "\u0301", "\n"),
    ),
    "frontmatter": Target(
        _skill_check(read_frontmatter, with_frontmatter_field), _skill_files, _YAML_WORDS
    ),
    "skill-json": Target(
        _skill_check(read_skill_json, with_json_field),
        lambda: [*_as_saved(JSON.encode(_MANIFEST).decode()), b'{"name": "a", "version": 1.10}'],
        ('"version"', "null", "NaN", "[]", "{}", "\\ud83d", "\\u0076"),
    ),
}
