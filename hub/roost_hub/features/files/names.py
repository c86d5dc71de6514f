"""A stored file's id, name and media type."""

import hashlib
import mimetypes
import posixpath
import re
import secrets

from roost_hub.accounts.principal import PLATFORM
from roost_hub.core.errors import Refusal
from roost_protocol.archive import BadArchive, safe_name
from roost_protocol.codes import ErrorCode

FILES_PATH = "/api/files"
UNKNOWN_TYPE = "application/octet-stream"

_ID = re.compile(rf"[0-9a-f]{{32}}-({PLATFORM}|[0-9a-f]{{8}}(-[0-9a-f]{{4}}){{3}}-[0-9a-f]{{12}})")
_MEDIA_TYPE = re.compile(r"[a-z0-9][\w!#$&^.+-]*/[a-z0-9][\w!#$&^.+-]*", re.ASCII)
_MAX_TYPE_LENGTH = 255
# Line breaks, terminal controls, and the marks with which `gpj.exe` can be shown as `exe.jpg`.
_MISLEADING = re.compile("[\x80-\x9f\u2028-\u202e\u2066-\u2069]")
# Python's own table, and not the machine's, so that all nodes agree.
_TYPES_BY_SUFFIX = {".md": "text/markdown", **mimetypes.MimeTypes().types_map[True]}


def new_file_id(account: str, *derived_from: str) -> str:
    """An id ends with its account, which says where the record is.

    It is random, unless it is derived from texts of which at least one is as hard to guess.
    """
    seed = "\n".join(derived_from).encode() or secrets.token_bytes()
    return f"{hashlib.sha256(seed).hexdigest()[:32]}-{account}"


def account_of(file_id: str) -> str | None:
    """None for text that is not a file's id, which must not reach a store key."""
    return match[1] if (match := _ID.fullmatch(file_id)) else None


def path_of(file_id: str) -> str:
    return f"{FILES_PATH}/{file_id}"


def id_in(url: str, hub_url: str = "") -> str | None:
    """The id of the stored file that a link leads to, if it does."""
    folder, _, file_id = url.removeprefix(hub_url).rpartition("/")
    return file_id if folder == FILES_PATH and account_of(file_id) else None


def checked_name(given: str) -> str:
    """The last part of a path, safe for an agent to save the file under. Raises a Refusal."""
    try:
        name = safe_name(re.split(r"[/\\]", given)[-1].strip())
    except BadArchive as error:
        raise _invalid(f"`name` is not a file's name: {error}") from None
    if not name:
        raise _invalid("`name` must end with a file's name, such as report.pdf")
    if "\N{REPLACEMENT CHARACTER}" in name:
        raise _invalid("`name` must be percent-encoded UTF-8")
    if _MISLEADING.search(name):
        raise _invalid(f"`name` contains a character that is not allowed: {name!r}")
    return name


def checked_type(content_type: str, name: str) -> str:
    """The media type that was declared, or else the one that the name implies. Raises a Refusal."""
    essence, semicolon, parameters = content_type.strip().partition(";")
    essence = essence.strip().lower()
    if essence in ("", "application/x-www-form-urlencoded"):  # curl's default.
        return _TYPES_BY_SUFFIX.get(posixpath.splitext(name)[1].lower(), UNKNOWN_TYPE)
    if essence == "multipart/form-data":
        raise _invalid("Send the file as the whole body (curl -T), not as a form (curl -F)")
    declared = essence + semicolon + parameters
    is_plain = declared.isascii() and declared.isprintable() and len(declared) <= _MAX_TYPE_LENGTH
    if not (is_plain and _MEDIA_TYPE.fullmatch(essence)):
        raise _invalid("Content-Type is not a media type, such as text/plain")
    return declared


def _invalid(message: str) -> Refusal:
    return Refusal(ErrorCode.VALIDATION_ERROR, message)
