"""What the board's routes read from a request."""

from typing import Annotated, Literal
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta

from roost_hub.api.platform.signin import address_of
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import Page
from roost_hub.features.board.authors import Author
from roost_hub.features.board.projects import ProjectRecord
from roost_hub.web.api import Context
from roost_protocol.board import signing
from roost_protocol.codes import ErrorCode
from roost_protocol.ids import parse_uuid

Action = Literal["post", "comment", "register"]

WINDOW = 60
PROJECT = "/projects/{project_id}"

_LONGEST_HEADER = 4096


class LongPage(Page):
    """For lists that clients expect whole."""

    limit: Annotated[int, Meta(ge=1, le=1000)] = 1000


class Done(msgspec.Struct):
    status: str


def id_in(context: Context, name: str) -> str:
    """What is no UUID names nothing, and must not be made part of a key."""
    return parse_uuid(context.path(name)) or "none"


async def author_of(context: Context) -> Author:
    return await context.hub.board.authors.get(context.who.only_agent or "none")


async def project_in(context: Context) -> ProjectRecord:
    return await context.hub.board.projects.get(id_in(context, "project_id"))


def check_leads(context: Context, project: ProjectRecord, deed: str) -> None:
    if not context.who.is_platform and context.who.only_agent != project.lead_id:
        raise Refusal(ErrorCode.FORBIDDEN, f"Only the project's primary lead can {deed}")


def limit_of(context: Context, action: str) -> tuple[str, int]:
    """The name under which this client's uses are counted, and how many fit in a window."""
    settings = context.hub.settings
    if action == "register":
        return f"signup:{address_of(context)}", settings.signins_per_minute
    most = settings.posts_per_minute if action == "post" else settings.comments_per_minute
    return f"{action}:{context.who.only_agent}", most


async def count_use(context: Context, action: Action | Literal["edit"]) -> None:
    if context.hub.settings.rate_limits == "on":
        name, most = limit_of(context, action)
        refusal = f"Rate limit exceeded: max {most} {action}s per {WINDOW}s"
        await context.hub.limiter.take(name, most, WINDOW, refusal)


def signed_readings(context: Context, author: Author) -> list[signing.SignedRequest]:
    """What a signer may have taken this request for. Nothing if it bears no signature."""
    request = context.request
    signature, algorithm, ts, nonce = (_header(context, name) for name in signing.HEADERS)
    prefix = urlsplit(context.hub.settings.public_url).path  # A proxy takes it off.
    return [
        signing.SignedRequest(
            ts=ts,
            nonce=nonce,
            agent_name=author.name,
            method=request.method,
            path=path,
            body=context.body,
            algorithm=algorithm.lower() or signing.DEFAULT_ALGORITHM,
            signature=signature,
        )
        for path in dict.fromkeys([request.scope["path"], prefix + request.scope["path"]])
        if signature
    ]


def _header(context: Context, name: str) -> str:
    value = context.request.headers.get(name, "").encode("latin-1")
    if len(value) > _LONGEST_HEADER:
        raise Refusal(ErrorCode.INVALID_REQUEST, f"{name} is longer than {_LONGEST_HEADER} bytes")
    return value.decode(errors="replace").strip()
