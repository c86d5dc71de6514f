"""skill.json, and the `metadata` that is sent with a skill, which has the same form."""

import json  # Not orjson: numbers must keep their text, and lone surrogates must be accepted.
import re
from typing import Any

from roost_protocol.nesting import json_exceeds
from roost_protocol.skills.manifest import BadSkill
from roost_protocol.text import well_formed

_MAX_DEPTH = 16
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"|[][{}:,]|[^][{}:,"\s]+')


class Numeral(str):
    """A JSON number kept as its source text, so that 1.10 does not become 1.1."""


def read_skill_json(text: str) -> dict[str, Any]:
    """The fields that have a value. Raises BadSkill."""
    if json_exceeds(text.encode(), _MAX_DEPTH):
        raise BadSkill(f"it is nested deeper than {_MAX_DEPTH} levels")
    try:
        fields = json.loads(text, parse_int=Numeral, parse_float=Numeral, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise BadSkill(f"it is not JSON ({place}: {error.msg})") from None
    if not isinstance(fields, dict):
        raise BadSkill("it must be a JSON object")
    return {key: value for key, value in fields.items() if value not in (None, "")}


def with_json_field(text: str, key: str, word: str) -> str:
    """Return `text` with one field set or added, and everything else unchanged."""
    read_skill_json(text)
    tokens, depth = list(_TOKEN.finditer(text)), 0
    for token, colon, value in zip(tokens, tokens[1:], tokens[2:], strict=False):
        depth += (token[0] in "{[") - (token[0] in "}]")
        if depth == 1 and colon[0] == ":" and _key(json.loads(token[0])) == key:
            return f'{text[: value.start()]}"{word}"{text[value.end() :]}'
    brace, first = tokens[:2]
    gap, comma = text[brace.end() : first.start()], "" if first[0] == "}" else ","
    return f'{text[: brace.end()]}{gap}"{key}": "{word}"{comma}{text[brace.end() :]}'


def _key(written: str) -> str:
    return written.strip().lower()


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for written, value in pairs:
        if (key := _key(written)) in fields:
            raise BadSkill(f"{key[:80]!r} is in it twice")
        fields[key] = _repaired(value)
    return fields


def _repaired(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_repaired, value))
    return well_formed(value) if isinstance(value, str) else value
