"""A skill's source: a folder with SKILL.md and, optionally, skill.json."""

import contextlib
import json
import stat
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from roost.files.folder import Folder
from roost_cli.terminal import CommandError
from roost_protocol.archive import BadArchive, safe_name
from roost_protocol.skills.frontmatter import (
    has_frontmatter,
    read_frontmatter,
    with_frontmatter_field,
)
from roost_protocol.skills.manifest import (
    FIRST_VERSION,
    LARGEST_DOCUMENT,
    MAIN_FILE,
    BadSkill,
    Manifest,
    manifest_of,
)
from roost_protocol.skills.saved import SavedText
from roost_protocol.skills.skill_json import read_skill_json, with_json_field

JSON_FILE = "skill.json"


@contextlib.contextmanager
def error_context(what: object) -> Iterator[None]:
    try:
        yield
    except (BadSkill, BadArchive) as error:
        raise CommandError(f"{what}: {error}") from None


class Source:
    def __init__(self, folder: Path, main: str, documents: dict[str, SavedText]) -> None:
        self.folder = folder
        self.main = main
        self._documents = documents

    @classmethod
    def at(cls, path: Path) -> Self:
        """Load a skill from its folder, or from the path of its SKILL.md or skill.json."""
        is_document = path.is_file() and path.name.lower() in (MAIN_FILE.lower(), JSON_FILE)
        folder = (path.parent if is_document else path).resolve()
        documents, main = {}, MAIN_FILE
        if (folder / JSON_FILE).exists():
            documents[JSON_FILE] = _read(folder, JSON_FILE)
            with error_context(JSON_FILE):
                main = safe_name(str(read_skill_json(documents[JSON_FILE].text).get("main", main)))
        main = _main_file_in(folder) if main == MAIN_FILE else main
        return cls(folder, main, documents | {main: _read(folder, main)})

    @classmethod
    def of_text(cls, data: bytes) -> Self:
        with error_context("The input"):
            return cls(Path(), MAIN_FILE, {MAIN_FILE: SavedText.decode(data)})

    def manifest(self, given: Mapping[str, Any] | None = None) -> Manifest:
        """Merge the fields: `given` overrides skill.json, which overrides the frontmatter."""
        fields: dict[str, Any] = {}
        for layer in [*map(self._fields, reversed(self._documents)), given or {}]:
            if "private" in layer:
                # `is_private` is an alias that would otherwise take precedence.
                fields.pop("is_private", None)
            fields |= layer
        if "name" not in fields:
            raise CommandError(f"{self.main} has no name; start it with `---`, `name: NAME`, `---`")
        with error_context(" or ".join(self._documents)):
            return manifest_of(fields)

    def chosen_files(self) -> list[str] | None:
        """The files and folders that skill.json limits the package to."""
        chosen = self._fields(JSON_FILE).get("files") if JSON_FILE in self._documents else None
        if not chosen:
            return None
        if not isinstance(chosen, list) or not all(isinstance(each, str) for each in chosen):
            raise CommandError(f"{JSON_FILE}: `files` must be a list of paths")
        with error_context(f"In `files` of {JSON_FILE}"):
            return [safe_name(each.strip()) for each in chosen]

    def published_name(self, name: str) -> str:
        """Return a file's name in the package. Agents need SKILL.md in exactly that letter case."""
        stated = self._fields(JSON_FILE).get("main") if JSON_FILE in self._documents else None
        return MAIN_FILE if name == self.main and stated in (None, MAIN_FILE) else name

    def as_published(self, manifest: Manifest) -> dict[str, bytes]:
        """Return the documents in UTF-8 for agents, with `manifest`'s name and version."""
        texts = {name: saved.text for name, saved in self._documents.items()}
        for name in texts:
            stated = {"version": FIRST_VERSION} | self._fields(name)
            for key, word in (("name", manifest.name), ("version", manifest.version)):
                if stated.get(key) != word:
                    texts[name] = _with_field(name, texts[name], key, word)
        return {name: text.encode() for name, text in texts.items()}

    def save_version(self, version: str) -> None:
        """Write the version to the document that takes precedence, and to any that states one."""
        deciding, *others = self._documents
        # Write the deciding document last, so that a failure leaves the old version in force.
        for name in [*(each for each in others if "version" in self._fields(each)), deciding]:
            saved, mode = self._documents[name], (self.folder / name).stat().st_mode
            with Folder(self.folder).writing(name) as file:
                file.write(saved.encode(_with_field(name, saved.text, "version", version)))
            (self.folder / name).chmod(stat.S_IMODE(mode))

    def _fields(self, name: str) -> dict[str, Any]:
        read = read_skill_json if name == JSON_FILE else read_frontmatter
        with error_context(name):
            return read(self._documents[name].text)


def start_skill(folder: Path, name: str, description: str) -> Path:
    with error_context("Cannot start the skill"):
        manifest = manifest_of({"name": name, "description": description})
    # Not orjson: text from the command line may hold lone surrogates.
    quoted = json.dumps(manifest.description or "", ensure_ascii=False)
    lines = [
        "---",
        f"name: {manifest.name}",
        f"version: {manifest.version}",
        f"description: {quoted}",
        "---",
        "",
        f"# {manifest.name}",
        "",
        "Say here when an agent should use this skill, and what it should do, step by step.",
    ]
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / _main_file_in(folder)
    try:
        with path.open("x", encoding="utf-8", errors="replace") as file:
            file.write("\n".join(lines) + "\n")
    except FileExistsError:
        raise CommandError(f"{path} exists already; edit it, or name another folder") from None
    return path


def _main_file_in(folder: Path) -> str:
    """Return the name of SKILL.md in `folder`, in whichever letter case it was saved.

    Capitals sort first, so the standard spelling is preferred.
    """
    names = (path.name for path in folder.glob("*") if path.name.lower() == MAIN_FILE.lower())
    return min(names, default=MAIN_FILE)


def _with_field(name: str, text: str, key: str, word: str) -> str:
    if name == JSON_FILE:
        return with_json_field(text, key, word)
    return with_frontmatter_field(text, key, word) if has_frontmatter(text) else text


def _read(folder: Path, name: str) -> SavedText:
    data = Folder(folder).read(name, LARGEST_DOCUMENT + 1) if name else None
    if data is None:
        if (folder / name).exists():
            raise CommandError(
                f"{folder / name} must be a plain file that you can read, not a link"
            )
        raise CommandError(f"There is no {name} in {folder}; `roost skills init` starts a skill")
    with error_context(name):
        return SavedText.decode(data)
