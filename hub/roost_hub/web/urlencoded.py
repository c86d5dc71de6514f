"""Form-encoded bodies. `parse_qsl` would need dozens of times their size in memory."""

import re
from urllib.parse import unquote_to_bytes

_MAX_FIELDS = 200

# Each slice ends before a percent escape, never inside one.
_SLICE = re.compile(rb".{1,16384}[^%]*", re.DOTALL)


def read_fields(body: bytes) -> list[tuple[str, str]]:
    """Raises ValueError if there are too many fields, or if they are not UTF-8."""
    if body.count(b"&") >= _MAX_FIELDS:
        raise ValueError(f"more than {_MAX_FIELDS} fields")
    parts = (field.partition(b"=") for field in body.split(b"&") if field)
    return [(_unescaped(name), _unescaped(value)) for name, _, value in parts]


def _unescaped(text: bytes) -> str:
    slices = _SLICE.finditer(text.replace(b"+", b" "))
    return b"".join(unquote_to_bytes(each[0]) for each in slices).decode()
