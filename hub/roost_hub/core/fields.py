"""Types of field that several routes accept."""

from typing import Annotated, Any

import msgspec
from msgspec import Meta

_WORDS_FOR_COMPLAINT: dict[str, str] = {}


def matching(pattern: str, in_words: str) -> Meta:
    # `$` would let a trailing line feed through; the lookahead is the same in JSON Schema.
    whole = rf"^{pattern}(?![\s\S])"
    _WORDS_FOR_COMPLAINT[f"`str` matching regex {whole!r}"] = in_words
    return Meta(pattern=whole, description=in_words)


def for_people(error: Exception) -> str:
    """A validation error, with its rule in words."""
    message = str(error)
    for complaint, words in _WORDS_FOR_COMPLAINT.items():
        message = message.replace(complaint, words)
    return message


Text = Annotated[str, Meta(min_length=1)]
ShortText = Annotated[str, Meta(max_length=200)]
Identifier = Annotated[str, matching(r"[^\x00-\x1f\x7f]{1,256}", "1 to 256 printable characters")]
HeaderSafeId = Annotated[
    str, matching("[A-Za-z0-9][A-Za-z0-9_.:-]{0,127}", "1 to 128 letters, digits and _.:-")
]
Email = Annotated[str, matching(r"[^@\s]{1,64}@[^@\s]{1,189}", "an email address")]


class Page(msgspec.Struct):
    limit: Annotated[int, Meta(ge=1, le=1000)] = 100
    offset: Annotated[int, Meta(ge=0, le=10**9)] = 0


def given_fields(body: msgspec.Struct) -> dict[str, Any]:
    return {k: v for k, v in msgspec.structs.asdict(body).items() if v is not msgspec.UNSET}
