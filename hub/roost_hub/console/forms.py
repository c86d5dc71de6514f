"""Forms and queries, read into the structs that the API takes as JSON.

A field whose name ends in `[]` is a list with commas. One that ends in `?` is null when empty.
"""

import re
from collections.abc import Mapping
from typing import Any

import msgspec

from roost_hub.core.errors import Refusal
from roost_hub.core.fields import in_plain_words
from roost_hub.web.urlencoded import read_fields
from roost_protocol.codes import ErrorCode

_MAX_ITEMS = 1000  # More than any list may have.


def parse_form(body: bytes) -> dict[str, Any]:
    try:
        pairs = read_fields(body)
    except ValueError as error:
        raise Refusal(ErrorCode.VALIDATION_ERROR, f"The form cannot be read: {error}") from None
    return dict(_field(name, text.replace("\r\n", "\n")) for name, text in pairs)


def _field(name: str, text: str) -> tuple[str, object]:
    if name.endswith("[]"):
        return name[:-2], [each.strip() for each in text.split(",", _MAX_ITEMS) if each.strip()]
    if name.endswith("?"):
        return name[:-1], text.strip() or None
    return name, text


def convert(fields: Mapping[str, Any], shape: Any) -> Any:
    try:
        return msgspec.convert(fields, shape, strict=False)
    except msgspec.ValidationError as error:
        message = re.sub(r"(?s)(.*) - at `\$\.(\w+).*`", r"\2: \1", in_plain_words(error))
        raise Refusal(ErrorCode.VALIDATION_ERROR, message.replace("`str`", "text")) from None
