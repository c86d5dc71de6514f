"""Routes for skills."""

from typing import Literal, Self

import msgspec

from roost_hub.api.skills.form import read_submission
from roost_hub.core.clock import iso
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import Identifier
from roost_hub.features.skills.registry import Found, SkillRegistry
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.download import Download
from roost_hub.web.responses import PLATFORM_ERRORS, Success
from roost_protocol.codes import ErrorCode
from roost_protocol.skills.manifest import MAIN_FILE, Manifest

api = Api(PLATFORM_ERRORS, "Skills")

_OWN, _ANYONES = "/api/skills/{slug}", "/api/skills/{author}/{slug}"


class VersionQuery(msgspec.Struct):
    version: Identifier | None = None


class SkillView(msgspec.Struct, kw_only=True):
    id: str
    name: str
    slug: str
    version: str
    description: str | None
    author: str
    author_login: str
    category: str | None
    tags: tuple[str, ...]
    source_url: str | None
    is_private: bool
    has_files: bool
    size: int
    sha256: str
    """Of the package, or of SKILL.md if there is none; `size` likewise."""
    content_sha256: str
    created_at: str
    updated_at: str
    versions: list[str] | msgspec.UnsetType = msgspec.UNSET

    @classmethod
    def of(cls, found: Found) -> Self:
        author, skill, release, releases = found
        manifest = msgspec.json.decode(release.manifest, type=Manifest)
        content = release.package or release.text
        return cls(
            id=skill.id,
            name=manifest.name,
            slug=manifest.name,
            version=release.version,
            description=manifest.description,
            # The author comes from the account, since a manifest can claim any name.
            author=author.login,
            author_login=author.login,
            category=manifest.category,
            tags=manifest.tags,
            source_url=manifest.source_url,
            is_private=skill.is_private or release.is_private,
            has_files=release.package is not None,
            size=content.size,
            sha256=content.sha256,
            content_sha256=release.text.sha256,
            created_at=iso(skill.created_at),
            updated_at=iso(release.published_at),
            versions=[each.version for each in releases] if releases else msgspec.UNSET,
        )


class SkillPublished(Success, kw_only=True):
    action: Literal["created", "updated"]
    skill: SkillView


class SkillUnpublished(Success, kw_only=True):
    message: str


class Package(Download):
    media_type = "application/zip"


class MainFile(Download):
    media_type = "text/plain"


class SkillList(msgspec.Struct):
    owned: list[SkillView]
    authorized: list[SkillView]


@api.route("POST", "/api/skills/publish", Access.ACCOUNT, raw_body="multipart/form-data")
async def publish_skill(context: Context, skills: SkillRegistry) -> SkillPublished:
    """Publish a version of a skill.

    The body is multipart/form-data: `metadata` (JSON), `content` (SKILL.md) and optionally
    `package` (a ZIP file). A version that exists is replaced.
    """
    author_id = context.who.user_id
    with skills.receiving(author_id):
        async with read_submission(context.request, context.settings) as submission:
            found, is_new = await skills.publish(author_id, *submission)
    return SkillPublished(action="created" if is_new else "updated", skill=SkillView.of(found))


@api.route("GET", "/api/user/skills", Access.USER)
async def list_skills(context: Context, skills: SkillRegistry) -> SkillList:
    """The user's skills, and the private ones of authors who have approved the user."""
    owned = await skills.owned(context.who)
    authorized = await skills.authorized(context.who)
    return SkillList(list(map(SkillView.of, owned)), list(map(SkillView.of, authorized)))


@api.route("GET", _OWN, Access.USER)
@api.route("GET", _ANYONES, Access.USER_OR_PLATFORM)
async def show_skill(context: Context, query: VersionQuery, skills: SkillRegistry) -> SkillView:
    """A skill's latest version, or the one asked for. With no author, one of the user's own."""
    return SkillView.of(await _find(context, query, skills))


@api.route("GET", f"{_ANYONES}/download", Access.USER_OR_PLATFORM)
async def download_skill(context: Context, query: VersionQuery, skills: SkillRegistry) -> Package:
    """A skill's package."""
    found = await _find(context, query, skills)
    if (blob := found.release.package) is None:
        raise Refusal(ErrorCode.NOT_FOUND, f"This skill has no package; /raw gives its {MAIN_FILE}")
    name = f"{context.path('slug').lower()}-{found.release.version}.zip"
    return Package(await skills.content(found, blob), blob.size, name, sha256=blob.sha256)


@api.route("GET", f"{_ANYONES}/raw", Access.USER_OR_PLATFORM)
async def read_skill(context: Context, query: VersionQuery, skills: SkillRegistry) -> MainFile:
    """A skill's SKILL.md."""
    found = await _find(context, query, skills)
    blob = found.release.text
    return MainFile(await skills.content(found, blob), blob.size, MAIN_FILE, sha256=blob.sha256)


@api.route("DELETE", _OWN, Access.ACCOUNT)
@api.route("DELETE", _ANYONES, Access.ACCOUNT)
async def unpublish_skill(
    context: Context, query: VersionQuery, skills: SkillRegistry
) -> SkillUnpublished:
    """Remove one of the user's skills, or one version of it."""
    name = await skills.unpublish(context.who, *_named(context), query.version)
    return SkillUnpublished(message=f"Unpublished {name} {query.version or ''}".strip())


def _named(context: Context) -> tuple[str | None, str]:
    return context.request.path_params.get("author"), context.path("slug")


async def _find(context: Context, query: VersionQuery, skills: SkillRegistry) -> Found:
    return await skills.find(context.who, *_named(context), query.version)
