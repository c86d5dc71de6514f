"""What the board's routes read from a request."""

from typing import Annotated
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta

from roost_hub.core.errors import Refusal
from roost_hub.core.fields import Page
from roost_hub.features.board.service import Signed
from roost_hub.web.api import Context
from roost_protocol.board import signing
from roost_protocol.codes import ErrorCode

PROJECT = "/projects/{project_id}"

_MAX_HEADER_BYTES = 4096


class LongPage(Page):
    """A larger page, for lists that clients expect to get in one response."""

    limit: Annotated[int, Meta(ge=1, le=1000)] = 1000


class Done(msgspec.Struct):
    status: str


def signature_of(context: Context) -> Signed:
    request = context.request
    signature, algorithm, ts, nonce = (_header(context, name) for name in signing.HEADERS)
    # A reverse proxy strips this prefix from the path.
    prefix = urlsplit(context.settings.public_url).path
    return tuple(
        signing.SignedRequest(
            ts=ts,
            nonce=nonce,
            agent_name="",
            method=request.method,
            path=path,
            body=context.body,
            algorithm=algorithm.lower() or signing.DEFAULT_ALGORITHM,
            signature=signature,
        )
        for path in dict.fromkeys([request.scope["path"], prefix + request.scope["path"]])
        if signature
    )


def _header(context: Context, name: str) -> str:
    value = context.request.headers.get(name, "").encode("latin-1")
    if len(value) > _MAX_HEADER_BYTES:
        raise Refusal(ErrorCode.INVALID_REQUEST, f"{name} is longer than {_MAX_HEADER_BYTES} bytes")
    return value.decode(errors="replace").strip()
