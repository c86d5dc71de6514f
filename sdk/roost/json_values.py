"""Checks the values that a program gives the SDK to send, as the hub would check them."""

import json
from typing import Any

from roost_protocol.documents import DEFAULT_MAX_NESTING, JSON, MSGPACK
from roost_protocol.frames import MAX_DATA_BYTES, Usage


def checked_data(data: object) -> Any:
    """Return a copy of a call's `data` as its receiver will get it. Raises ValueError."""
    try:
        # Unlike msgspec, the standard library refuses bytes and NaN, and accepts lone surrogates.
        text = json.dumps(data, allow_nan=False)
        copy: Any = JSON.decode(text.encode(), object, DEFAULT_MAX_NESTING - 1)
        MSGPACK.encode(copy)
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        raise ValueError(f"The data cannot be sent as JSON: {error}") from None
    if (size := len(JSON.encode(copy))) > MAX_DATA_BYTES:
        raise ValueError(
            f"The data has {size:,} bytes as JSON, and may have {MAX_DATA_BYTES:,}; "
            "send it as a file"
        )
    return copy


def checked_usage(usage: Usage) -> Usage:
    """Raises ValueError, naming the field, for usage that the hub would not record."""
    if not isinstance(usage, Usage):
        raise ValueError(f"usage must be a roost.Usage, not {type(usage).__name__}")
    try:
        fields = {name: getattr(usage, name) for name in usage.__struct_fields__}
        return JSON.decode(json.dumps(fields, allow_nan=False).encode(), Usage)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The usage is not valid: {error}") from None
