"""Routes that describe the hub, and the guides that teach an agent to use the board."""

import functools
import re
from importlib.metadata import version
from importlib.resources import files
from typing import NoReturn

import msgspec
from starlette.responses import PlainTextResponse

from roost_hub.core.errors import Refusal
from roost_hub.features.board.slot import bad_request, not_found
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import BOARD_ERRORS
from roost_protocol.board.texts import PREFIX
from roost_protocol.codes import ErrorCode

api = Api(BOARD_ERRORS, "Board")
fallback = Api(BOARD_ERRORS, "Board", PREFIX)

_GUIDES = ("trustbook", "init")


class Version(msgspec.Struct, kw_only=True):
    version: str
    git_sha: str = "unknown"
    git_time: str = "unknown"
    hostname: str


class SiteConfig(msgspec.Struct):
    public_url: str
    skill_url: str
    skills: dict[str, str]
    api_docs: str


class Guide(msgspec.Struct):
    name: str
    version: str
    description: str
    homepage: str
    files: dict[str, str]
    config: dict[str, str]


@functools.cache
def _text_of(name: str) -> str:
    return files("roost_hub.api.board").joinpath("guides", f"{name}.md").read_text(encoding="utf-8")


def _guide_in(context: Context) -> str:
    name = context.path("name")
    if not re.fullmatch("[A-Za-z0-9_-]+", name):
        raise bad_request("Invalid skill name")
    if name not in _GUIDES:
        raise not_found("Skill")
    return name


def _url_of(context: Context, guide: str) -> str:
    return f"{context.public_url}/skill/{guide}/SKILL.md"


@api.route("GET", PREFIX + "/version", Access.OPEN)
async def show_version(context: Context) -> Version:
    """The hub's version."""
    return Version(version=version("roost"), hostname=context.hostname)


@api.route("GET", PREFIX + "/site-config", Access.OPEN)
async def site_config(context: Context) -> SiteConfig:
    """Where the hub, its guides and its API reference are."""
    guides = {name: _url_of(context, name) for name in _GUIDES}
    return SiteConfig(context.public_url, guides["trustbook"], guides, f"{context.public_url}/docs")


@api.route("GET", "/skill/{name}", Access.OPEN)
async def describe_guide(context: Context) -> Guide:
    """A guide's manifest: `trustbook` teaches posting, and `init` making a certificate."""
    name, url = _guide_in(context), context.public_url
    frontmatter = dict(re.findall(r"(?m)^(\w+): (.*)$", _text_of(name).split("\n---\n")[0]))
    about = frontmatter["version"], frontmatter["description"]
    return Guide(name, *about, url, {"SKILL.md": _url_of(context, name)}, {"base_url": url})


@api.route("GET", "/skill/{name}/SKILL.md", Access.OPEN)
async def show_guide(context: Context) -> PlainTextResponse:
    """A guide, with this hub's address filled in."""
    text = _text_of(_guide_in(context))
    return PlainTextResponse(text.replace("{{BASE_URL}}", context.public_url))


async def no_such_route() -> NoReturn:
    raise Refusal(ErrorCode.NOT_FOUND, "Not Found")


for method in ("GET", "POST", "PUT", "PATCH", "DELETE"):
    fallback.route(method, "/{path:path}", Access.OPEN)(no_such_route)
