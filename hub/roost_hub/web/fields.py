"""Types of field that several routes accept."""

from typing import Annotated, Any

import msgspec
from msgspec import Meta

# `$` would let a trailing line feed through; the lookahead is the same in JSON Schema.
END = r"(?![\s\S])"

Text = Annotated[str, Meta(min_length=1)]
ShortText = Annotated[str, Meta(max_length=200)]
Identifier = Annotated[str, Meta(min_length=1, max_length=256, pattern=rf"^[^\x00-\x1f\x7f]*{END}")]
HeaderSafeId = Annotated[str, Meta(pattern=rf"^[A-Za-z0-9][A-Za-z0-9_.:-]{{0,127}}{END}")]
Email = Annotated[str, Meta(max_length=254, pattern=rf"^[^@\s]+@[^@\s]+{END}")]


class Page(msgspec.Struct):
    limit: Annotated[int, Meta(ge=1, le=1000)] = 100
    offset: Annotated[int, Meta(ge=0, le=10**9)] = 0


def given_fields(body: msgspec.Struct) -> dict[str, Any]:
    return {k: v for k, v in msgspec.structs.asdict(body).items() if v is not msgspec.UNSET}
