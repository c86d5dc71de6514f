"""Each author's skills in the store.

A release's content is stored as blobs in its author's slot. One script can therefore add a release
and make its blobs permanent, and one can remove a release and free them.
"""

import uuid
from collections.abc import AsyncIterable, AsyncIterator
from typing import Literal

import msgspec

from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.store.blobs import Blob, Blobs
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode
from roost_protocol.skills.manifest import Manifest

_Quota = Literal["skills", "versions", "bytes"]
_UNIT_AND_SETTING: dict[_Quota, str] = {
    "skills": "skills (ROOST_MAX_SKILLS_PER_USER)",
    "versions": "versions of a skill (ROOST_MAX_SKILL_VERSIONS)",
    "bytes": "bytes of skills (ROOST_MAX_SKILL_BYTES_PER_USER)",
}


class Release(msgspec.Struct, frozen=True):
    version: str
    manifest: str
    """JSON text, which the scripts store without parsing."""
    text: Blob
    package: Blob | None
    size: int
    """The bytes that count against the author's quota."""
    published_at: int
    is_private: bool = False
    """Whether the skill was private when this was published."""


class Skill(msgspec.Struct, frozen=True):
    id: str
    created_at: int
    is_private: bool
    latest: Release


class _Upload(msgspec.Struct):
    slug: str
    version: str
    size: int


class _Checked(msgspec.Struct):
    exceeded: _Quota | None = None


class _CheckQuotas(Script[_Checked]):
    """Reads all of an author's usage at once, to refuse an upload before its content is stored."""

    file = "check_quotas.lua"
    upload: _Upload
    quotas: dict[_Quota, int]


class _Published(msgspec.Struct):
    outcome: Literal["created", "updated", "over_quota", "expired"]
    exceeded: _Quota | None = None
    skill: str = ""


class _Publish(Script[_Published]):
    """Checks the quotas, makes a release the latest, and makes its blobs permanent.

    A release with the same version is replaced. If the new one is refused, its blobs are freed.
    """

    file = "publish.lua"
    upload: _Upload
    quotas: dict[_Quota, int]
    release: bytes
    is_private: bool | None
    """None leaves an existing skill as it is, and makes a new one public."""
    new_id: str


class _Unpublished(msgspec.Struct):
    outcome: Literal["removed", "not_found"]


class _Unpublish(Script[_Unpublished]):
    """Removes one release or all of them, frees their blobs, and updates or removes the skill."""

    file = "unpublish.lua"
    slug: str
    version: str | None


class _Stored(msgspec.Struct):
    skill: str
    releases: list[str]


class _ReadSkill(Script[_Stored | None]):
    """Reads a skill together with its releases, newest first."""

    file = "read_skill.lua"
    slug: str


class SkillStore:
    def __init__(self, store: Store, blobs: Blobs, settings: Settings) -> None:
        self._store = store
        self._blobs = blobs
        self._quotas: dict[_Quota, int] = {
            "skills": settings.quota(settings.max_skills_per_user),
            "versions": settings.quota(settings.max_skill_versions),
            "bytes": settings.quota(settings.max_skill_bytes_per_user),
        }

    async def publish(
        self,
        author_id: str,
        manifest: Manifest,
        text: AsyncIterable[bytes],
        package: AsyncIterable[bytes] | None,
        size: int,
    ) -> tuple[Skill, bool]:
        """Returns the skill, and whether it is new. `size` is that of the text and the package."""
        key, manifest_json = self._key(author_id), msgspec.json.encode(manifest)
        upload = _Upload(manifest.name, manifest.version, size + len(manifest_json))
        if exceeded := (await self._store.run(key, _CheckQuotas(upload, self._quotas))).exceeded:
            raise self._over_quota(exceeded)

        slot = _slot(author_id)
        text_blob = await self._blobs.write(slot, text)
        package_blob = None if package is None else await self._blobs.write(slot, package)
        release = Release(
            manifest.version, manifest_json.decode(), text_blob, package_blob, upload.size, now_ms()
        )
        record, new_id = msgspec.json.encode(release), str(uuid.uuid4())
        result = await self._store.run(
            key, _Publish(upload, self._quotas, record, manifest.is_private, new_id)
        )
        if result.outcome != "created":
            await self._blobs.sweep_by(slot)
        if result.outcome == "expired":
            raise Refusal(ErrorCode.AGENT_UNAVAILABLE, "The store was too slow; publish again", 1)
        if result.exceeded:
            raise self._over_quota(result.exceeded)
        return msgspec.json.decode(result.skill, type=Skill), result.outcome == "created"

    async def unpublish(self, author_id: str, slug: str, version: str | None) -> bool:
        result = await self._store.run(self._key(author_id), _Unpublish(slug, version or None))
        await self._blobs.sweep_by(_slot(author_id))
        return result.outcome == "removed"

    async def content(self, author_id: str, blob: Blob) -> AsyncIterator[bytes]:
        return await self._blobs.open(_slot(author_id), blob.id)

    async def read(self, author_id: str, slug: str) -> tuple[Skill, list[Release]] | None:
        """A skill and its releases, newest first."""
        stored = await self._store.run(self._key(author_id), _ReadSkill(slug))
        if stored is None:
            return None
        releases = [msgspec.json.decode(each, type=Release) for each in stored.releases]
        return msgspec.json.decode(stored.skill, type=Skill), releases

    async def of_author(self, author_id: str) -> list[Skill]:
        records = await self._store.command("HVALS", self._key(author_id))
        return [msgspec.json.decode(each, type=Skill) for each in records]

    def _key(self, author_id: str) -> str:
        return self._store.key(_slot(author_id), "skills")

    def _over_quota(self, quota: _Quota) -> Refusal:
        limit = f"{self._quotas[quota]:,} {_UNIT_AND_SETTING[quota]}"
        message = f"An author may have {limit}; unpublish some first"
        return Refusal(ErrorCode.QUOTA_EXCEEDED, message)


def _slot(author_id: str) -> str:
    return f"u:{author_id}"
