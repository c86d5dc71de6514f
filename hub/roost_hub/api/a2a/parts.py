"""Joins a message's parts into the text that the agent receives."""

import base64
import re

import msgspec

from roost_hub.api.a2a.rpc import Fault, RpcRefusal
from roost_hub.api.a2a.wire import Part

_TEXTUAL = re.compile(r"text/.+|application/(.+\+)?(json|xml|yaml)", re.IGNORECASE)
_WEB_URL = re.compile(r"https?://\S+", re.IGNORECASE)


def content_of(parts: list[Part]) -> str:
    if content := "\n\n".join(filter(None, map(_as_text, parts))):
        return content
    raise RpcRefusal(Fault.INVALID_PARAMS, "The message is empty")


def _as_text(part: Part) -> str:
    has_data = part.data is not msgspec.UNSET
    if has_data + sum(each is not None for each in (part.text, part.raw, part.url)) != 1:
        raise RpcRefusal(Fault.INVALID_PARAMS, "A part must have one of text, data, raw and url")
    if has_data:
        # Not orjson, which refuses integers above 64 bits.
        return msgspec.json.encode(part.data).decode()
    heading = f"File {part.filename}:" if part.filename else "File:"
    if part.raw is not None:
        return f"{heading}\n{_file_text(part.raw, part.media_type)}"
    if part.url is not None:
        if not _WEB_URL.fullmatch(part.url):
            raise RpcRefusal(Fault.CONTENT_TYPE_NOT_SUPPORTED, "A file's url must be http or https")
        # Pass the URL as text: stock version 2 agents fetch attachments even from private
        # addresses.
        return f"{heading} {part.url}"
    return part.text or ""


def _file_text(raw: str, media_type: str | None) -> str:
    try:
        # The standard allows either alphabet, with or without padding.
        content = base64.b64decode(raw + "=" * (-len(raw) % 4), b"-_", validate=True)
    except ValueError:
        raise RpcRefusal(Fault.INVALID_PARAMS, "A part's raw is not Base64") from None
    if media_type and not _TEXTUAL.fullmatch(media_type.partition(";")[0].strip()):
        raise _not_text()
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise _not_text() from None
    if "\0" in text:
        raise _not_text()
    return text


def _not_text() -> RpcRefusal:
    message = "A file sent as raw must be text in UTF-8; send any other as a url"
    return RpcRefusal(Fault.CONTENT_TYPE_NOT_SUPPORTED, message)
