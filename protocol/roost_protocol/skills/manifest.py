"""A skill's manifest, and the rules for validating it."""

import re
from collections.abc import Mapping
from typing import Any

import msgspec

from roost_protocol.archive import Limits

MAIN_FILE = "SKILL.md"
FIRST_VERSION = "1.0.0"
LARGEST_DOCUMENT = 1024 * 1024
PACKAGE_LIMITS = Limits(files=5000, size=200 * 1024 * 1024)

_MAX_TEXT_LENGTHS = {"description": 4096, "author": 200, "category": 200, "source_url": 2000}
_MAX_TAGS, _MAX_TAG_LENGTH = 50, 100
_BOOLEANS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)

TEXT_FIELDS = ("name", "version", "private", "is_private", *_MAX_TEXT_LENGTHS)


class BadSkill(ValueError):
    """The skill is invalid. The message names the cause, and the field if there is one."""


class Manifest(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    name: str
    version: str
    description: str | None = None
    author: str | None = None
    category: str | None = None
    source_url: str | None = None
    tags: tuple[str, ...] = ()
    is_private: bool | None = None
    """None keeps the visibility that a published skill already has."""


def manifest_of(fields: Mapping[str, Any]) -> Manifest:
    """Validate the fields, ignoring any that are unknown. Raises BadSkill."""
    if not (name := _text(fields, "name")):
        raise BadSkill("`name` is missing")
    texts = {key: _text(fields, key) for key in _MAX_TEXT_LENGTHS}
    for key, text in texts.items():
        if len(text or "") > _MAX_TEXT_LENGTHS[key]:
            raise BadSkill(f"`{key}` is longer than {_MAX_TEXT_LENGTHS[key]} characters")
    return Manifest(
        name=checked_name(name),
        version=checked_version(_text(fields, "version") or FIRST_VERSION),
        tags=_tags(fields.get("tags")),
        is_private=_privacy(fields),
        **texts,
    )


def is_name(text: str) -> bool:
    return len(text) <= 64 and bool(re.fullmatch("[a-z0-9]+(-[a-z0-9]+)*", text))


def checked_name(name: str) -> str:
    if not is_name(name):
        rule = "up to 64 lower-case letters, digits and hyphens, as in code-review"
        raise BadSkill(f"the name {name[:80]!r} must be {rule}")
    return name


def checked_version(version: str) -> str:
    if not re.fullmatch("[0-9A-Za-z][0-9A-Za-z.+_-]{0,63}", version):
        rule = "up to 64 letters, digits and .+_-, as in 1.2.0"
        raise BadSkill(f"the version {version[:80]!r} must be {rule}")
    return version


def next_version(current: str, step: str) -> str:
    """Return the version after `current`. `step` is major, minor, patch, or a full version."""
    parts = ("major", "minor", "patch")
    if (part := step.strip().lower()) not in parts:
        if not re.match(r"v?\d", part):
            raise BadSkill(f"{step[:80]!r} is not patch, minor, major or a version such as 1.2.0")
        return checked_version(step.strip())
    found = re.fullmatch(r"(v?)(\d+)(?:\.(\d+))?(?:\.(\d+))?(-[^+]+)?(\+.+)?", current)
    if not found:
        raise BadSkill(f"the version {current!r} has no {part} number; give the new one in full")
    numbers, at = [int(each or 0) for each in found.group(2, 3, 4)], parts.index(part)
    # A pre-release such as 2.0.0-rc.1 steps to 2.0.0 without an increment.
    if not found[5] or any(numbers[at + 1 :]):
        numbers[at:] = [numbers[at] + 1, 0, 0]
    return found[1] + ".".join(map(str, numbers[:3]))


def _text(fields: Mapping[str, Any], key: str) -> str | None:
    value = fields.get(key)
    if key == "author" and isinstance(value, dict):  # package.json allows this form.
        value = value.get("name")
    if value is not None and not isinstance(value, str):
        raise BadSkill(f"`{key}` must be text")
    return (value or "").strip() or None


def _tags(value: Any) -> tuple[str, ...]:
    tags = value.split(",") if isinstance(value, str) else value or []
    if (
        not isinstance(tags, list)
        or len(tags) > _MAX_TAGS
        or not all(isinstance(tag, str) and len(tag) <= _MAX_TAG_LENGTH for tag in tags)
    ):
        raise BadSkill(f"`tags` must list up to {_MAX_TAGS} texts of {_MAX_TAG_LENGTH} characters")
    return tuple(filter(None, map(str.strip, tags)))


def _privacy(fields: Mapping[str, Any]) -> bool | None:
    for key in ("is_private", "private"):
        if fields.get(key) not in (None, ""):
            if (truth := _BOOLEANS.get(str(fields[key]).strip().lower())) is None:
                raise BadSkill(f"`{key}` must be true or false")
            return truth
    return None
