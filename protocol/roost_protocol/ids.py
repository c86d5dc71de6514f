"""The forms of ids and names that the hub and its clients agree on."""

import re

_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


def parse_uuid(text: str) -> str | None:
    """The canonical lower-case form of a UUID, or None if `text` is not one."""
    candidate = text.strip().lower()
    return candidate if _UUID.fullmatch(candidate) else None


def slugify(name: str) -> str:
    """Turn a name into a slug: `Code Review Pro` becomes `code-review-pro`."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")
