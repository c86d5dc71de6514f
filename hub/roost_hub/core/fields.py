"""Field types that several inputs share, and the wording of their validation errors."""

import re
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from roost_hub.core.errors import InvalidInput
from roost_protocol.calls import MAX_QUEUE_FOR
from roost_protocol.codes import ErrorCode
from roost_protocol.documents import MalformedDocument

_RULES_IN_WORDS: dict[str, str] = {}


def matching(pattern: str, in_words: str) -> Meta:
    # `$` would let a trailing line feed through; the lookahead is the same in JSON Schema.
    whole = rf"^{pattern}(?![\s\S])"
    _RULES_IN_WORDS[f"`str` matching regex {whole!r}"] = in_words
    return Meta(pattern=whole, description=in_words)


def in_plain_words(error: Exception) -> str:
    """A validation error's message, with any regular expression replaced by its description."""
    message = str(error)
    for rule, words in _RULES_IN_WORDS.items():
        message = message.replace(rule, words)
    return message


def invalid_input(
    code: ErrorCode, place: Literal["body", "query"], error: Exception
) -> InvalidInput:
    message = in_plain_words(error)
    if isinstance(error, MalformedDocument):
        return InvalidInput(code, message, [place], "malformed")
    # msgspec gives a field's path only inside its message, and our own checks begin with the name.
    path = re.search(r" at `\$(.*)`$", message)
    steps = re.findall(r"\w+", path[1]) if path else re.findall(r"^`(\w+)`", message)
    missing = re.findall(r"^Object missing required field `(\w+)`", message)
    location = [place, *(int(each) if each.isdigit() else each for each in steps), *missing]
    message = f"In the query: {message}" if place == "query" else message
    return InvalidInput(code, message, location, "missing" if missing else "invalid")


Text = Annotated[str, Meta(min_length=1)]
ShortText = Annotated[str, Meta(max_length=200)]
Identifier = Annotated[str, matching(r"[^\x00-\x1f\x7f]{1,256}", "1 to 256 printable characters")]
HeaderSafeId = Annotated[
    str, matching("[A-Za-z0-9][A-Za-z0-9_.:-]{0,127}", "1 to 128 letters, digits and _.:-")
]
EndUser = Annotated[str, matching(r"[^\x00-\x1f\x7f]{1,128}", "1 to 128 printable characters")]
QueueFor = Annotated[float, Meta(ge=0, le=MAX_QUEUE_FOR)]
# Agents make a directory of this, so it must not be a path.
ClientId = Annotated[
    str, matching("(?![.-])[A-Za-z0-9_.@:+=|-]{0,128}", "up to 128 letters, digits and _.@:+=|-")
]
Email = Annotated[str, matching(r"[^@\s]{1,64}@[^@\s]{1,189}", "an email address")]


PageLimit = Annotated[int, Meta(ge=1, le=1000)]
PageOffset = Annotated[int, Meta(ge=0, le=10**9)]


class Page(msgspec.Struct):
    limit: PageLimit = 100
    offset: PageOffset = 0


def given_fields(body: msgspec.Struct) -> dict[str, Any]:
    return {k: v for k, v in msgspec.structs.asdict(body).items() if v is not msgspec.UNSET}
