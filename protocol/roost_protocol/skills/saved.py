"""A text file that can be edited and saved again in its original encoding."""

from typing import NamedTuple, Self

from roost_protocol.skills.manifest import LARGEST_DOCUMENT, BadSkill

_BOM = "\ufeff"
# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")


class SavedText(NamedTuple):
    text: str
    """The text without its byte-order mark. Its line endings are unchanged."""
    encoding: str
    mark: str

    @classmethod
    def decode(cls, data: bytes) -> Self:
        """Raises BadSkill rather than guess at a legacy code page."""
        if len(data) > LARGEST_DOCUMENT:
            raise BadSkill(f"it is larger than {LARGEST_DOCUMENT >> 20} MiB")
        marked = (each for each in _ENCODINGS if data.startswith(_BOM.encode(each)))
        encoding = next(marked, "utf-8")
        try:
            whole = data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise BadSkill(f"line {line} is not {encoding} text; save it as UTF-8") from None
        if "\0" in whole:
            raise BadSkill("it is not text, or is UTF-16 with no byte-order mark; save it as UTF-8")
        text = whole.lstrip(_BOM)
        return cls(text, encoding, whole[: len(whole) - len(text)])

    def encode(self, text: str) -> bytes:
        return (self.mark + text).encode(self.encoding)
