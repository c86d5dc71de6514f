"""The fields between the `---` lines at the top of SKILL.md.

Frontmatter is often not quite valid YAML, so each field is parsed separately: as YAML if possible,
and otherwise as literal text. Values stay strings, so that 1.10 does not become 1.1.
"""

import re
from typing import Any, NamedTuple

import yaml

from roost_protocol.skills.manifest import TEXT_FIELDS, BadSkill
from roost_protocol.text import well_formed

_MAX_LENGTH, _MAX_DEPTH = 16 * 1024, 16
_LINE_END = re.compile(r"\r\n|\r|\n")
_LINE_START = r"(?<=[\r\n])"
_OPENING = re.compile(r"\s*---[^\S\r\n]*(\r\n|\r|\n)")
_CLOSING = re.compile(_LINE_START + r"(---|\.\.\.)[^\S\r\n]*(?![^\r\n])")
_KEY = re.compile(_LINE_START + r"""([^\S\r\n]*)["']?(\w[\w.-]*)["']?[^\S\r\n]*:""")
_WORD = re.compile(r"""(?:\s|#[^\r\n]*+|[|>][+-]?)*+["']?([^\s"']+(?: +[^\s"'#]+)*)""")
_TRUE = re.compile(r"[^\S\r\n]*(true|yes)[^\S\r\n]*[\r\n]", re.IGNORECASE)


class _Field(NamedTuple):
    key: str
    indent: str
    start: int
    """The offset of the field's value, which extends to the next field."""
    end: int


def has_frontmatter(text: str) -> bool:
    return bool(_OPENING.match(text))


def read_frontmatter(text: str) -> dict[str, Any]:
    """The fields that skills use and that have a value. Raises BadSkill."""
    values: dict[str, Any] = {}
    anchors: set[str] = set()
    for field in _fields(text):
        written = _LINE_END.sub("\n", text[field.start : field.end])
        is_yaml = _is_yaml(written, anchors)
        if field.key in values:
            raise BadSkill(f"`{field.key}` is in the frontmatter twice")
        if field.key in (*TEXT_FIELDS, "tags"):
            values[field.key] = _value(field.key, written, is_yaml)
    return {key: value for key, value in values.items() if value}


def with_frontmatter_field(text: str, key: str, word: str) -> str:
    """Return `text` with a one-word field set or added, and everything else unchanged."""
    fields, opening = _fields(text), _OPENING.match(text)
    if opening is None:
        raise BadSkill("it has no frontmatter")
    if field := next((each for each in fields if each.key == key), None):
        old = _WORD.match(text, field.start, field.end)
        if old and key in read_frontmatter(text):
            return text[: old.start(1)] + word + text[old.end(1) :]
        empty = re.match(r"""([ \t]+(""|''|~|null))?""", text[field.start : field.end])
        return f"{text[: field.start]} {word}{text[field.start + (empty.end() if empty else 0) :]}"
    name = next((each for each in fields if each.key == "name"), None)
    at, indent = name.end if name else opening.end(), fields[0].indent if fields else ""
    return f"{text[:at]}{indent}{key}: {word}{opening[1]}{text[at:]}"


def _fields(text: str) -> list[_Field]:
    if not (opening := _OPENING.match(text)):
        return []
    if not (closing := _CLOSING.search(text, opening.end())):
        raise BadSkill("its frontmatter has no closing `---` line")
    if closing.start() - opening.end() > _MAX_LENGTH:
        raise BadSkill(f"its frontmatter is longer than {_MAX_LENGTH:,} characters")
    keys = list(_KEY.finditer(text, opening.end(), closing.start()))
    margin = min((len(key[1]) for key in keys), default=0)
    keys = [key for key in keys if len(key[1]) == margin or _is_indented_privacy_flag(key, margin)]
    ends = [*(key.start() for key in keys), closing.start()][1:]
    return [_Field(k[2].lower(), k[1], k.end(), end) for k, end in zip(keys, ends, strict=True)]


def _is_indented_privacy_flag(key: re.Match[str], margin: int) -> bool:
    """Detect an indented `private: true`, which must not be read as part of the description."""
    is_privacy = key[2].lower() in ("private", "is_private")
    return is_privacy and len(key[1]) > margin and bool(_TRUE.match(key.string, key.end()))


def _is_yaml(written: str, anchors: set[str]) -> bool:
    """Whether a value is valid YAML. Raises BadSkill for aliases or deep nesting.

    Those could expand without limit, so this only scans the text and builds no objects.
    """
    depth = 0
    try:
        for event in yaml.parse(f"key: {written}", yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > _MAX_DEPTH:
                raise BadSkill(f"its frontmatter is nested deeper than {_MAX_DEPTH} levels")
            if isinstance(event, yaml.AliasEvent):
                if event.anchor in anchors:
                    raise BadSkill(f"its frontmatter uses a YAML alias, *{event.anchor}")
                return False
            if anchor := getattr(event, "anchor", None):
                anchors.add(anchor)
    except BadSkill:
        raise
    except (yaml.YAMLError, ValueError, OverflowError):  # Bad escapes raise the last two.
        return False
    return True


def _value(key: str, written: str, is_yaml: bool) -> Any:
    lines = [line.strip() for line in written.split("\n") if not line.startswith("#")]
    literal = " ".join(filter(None, lines))
    if is_yaml and not literal.startswith(("&", "!")):
        try:
            (value, *others) = yaml.load(f"key: {written}", yaml.BaseLoader).values()
        except yaml.YAMLError:
            return literal
        if isinstance(value, str) and not others:
            return None if literal in ("~", "null") else well_formed(value).strip()
        if key == "tags" and isinstance(value, list):
            return [well_formed(tag) if isinstance(tag, str) else tag for tag in value]
        if key == "author" and isinstance(value, dict):
            return well_formed(str(value.get("name", "")))
    return re.sub(r"^[|>][+-]? ", "", literal)
