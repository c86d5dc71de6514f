"""Repairs for text as other languages and people produce it."""

import codecs

_HIGH_SURROGATES = ("\ud800", "\udbff")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16, whose mark is a prefix of this one.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def well_formed(text: str) -> str:
    """Join surrogate pairs, and replace halves that have no partner with U+FFFD."""
    if text.isascii():
        return text
    return text.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")


def mend_delta(held: str, delta: str) -> tuple[str, str]:
    """Rejoin a character that a JavaScript agent cut in two between chunks.

    Returns the text to pass on, and the half to give back as `held` with the next delta.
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
