"""Decoding and repairing text that comes from other languages and from editors."""

import codecs

_HIGH_SURROGATES = ("\ud800", "\udbff")
_BYTE_ORDER_MARKS = (
    # UTF-32 comes first, because the UTF-16 mark is a prefix of this one.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def well_formed(text: str) -> str:
    """Join surrogate pairs, and replace lone surrogates with U+FFFD."""
    if text.isascii():
        return text
    return text.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")


def join_surrogates(held: str, delta: str) -> tuple[str, str]:
    """Rejoin a surrogate pair that a JavaScript agent split between two chunks.

    Returns the text to pass on, and any trailing surrogate, to pass as `held` with the next delta.
    """
    text = held + delta
    if _HIGH_SURROGATES[0] <= text[-1:] <= _HIGH_SURROGATES[1]:
        return well_formed(text[:-1]), text[-1]
    return well_formed(text), ""


def decode_saved_text(data: bytes) -> str:
    """Decode a file as editors save it: UTF-8, or whatever its byte-order mark declares.

    Raises UnicodeDecodeError rather than guess at a legacy code page.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    return data.decode("utf-8-sig")
