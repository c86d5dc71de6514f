"""Each author's skills in the store.

A skill's content is spooled in its author's slot, so that one script both lists a release and
keeps its content, and one both forgets and frees it.
"""

import uuid
from collections.abc import AsyncIterable

import msgspec

from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.store.blobs import Blob, Blobs
from roost_hub.store.client import Store
from roost_hub.store.old_script import Script
from roost_protocol.codes import ErrorCode
from roost_protocol.skills.manifest import Manifest

_HAS_ROOM = Script("features/skills/has_room")
_PUBLISH = Script("features/skills/publish")
_READ = Script("features/skills/read")
_UNPUBLISH = Script("features/skills/unpublish")

_SECONDS_TO_PUBLISH = 120


class Release(msgspec.Struct, frozen=True):
    version: str
    manifest: str
    """As JSON, which the scripts pass on unread."""
    text: Blob
    package: Blob | None
    size: int
    """What it takes of the quota."""
    published_at: int
    is_private: bool = False
    """Whether the skill was private when this was published."""


class Skill(msgspec.Struct, frozen=True):
    id: str
    created_at: int
    is_private: bool
    latest: Release


class SkillStore:
    def __init__(self, store: Store, blobs: Blobs, settings: Settings) -> None:
        self._store = store
        self._blobs = blobs
        self._quotas = {
            "ROOST_MAX_SKILLS_PER_USER": settings.quota(settings.max_skills_per_user),
            "ROOST_MAX_SKILL_VERSIONS": settings.quota(settings.max_skill_versions),
            "ROOST_MAX_SKILL_BYTES_PER_USER": settings.quota(settings.max_skill_bytes_per_user),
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
        key, described = self._store.keys.skills(author_id), msgspec.json.encode(manifest)
        size += len(described)
        wish: list[str | int] = [manifest.name, manifest.version, size, *self._quotas.values()]
        self._check_room(await self._store.run_positional(_HAS_ROOM, key, *wish))

        kept = await self._blobs.write(text, _SECONDS_TO_PUBLISH, author_id)
        packed = None
        if package is not None:
            packed = await self._blobs.write(package, _SECONDS_TO_PUBLISH, author_id)
        release = Release(manifest.version, described.decode(), kept, packed, size, now_ms())
        privacy = "" if manifest.is_private is None else int(manifest.is_private)
        outcome, record = await self._store.run_positional(
            _PUBLISH, key, *wish, msgspec.json.encode(release), privacy, str(uuid.uuid4())
        )
        if outcome == b"expired":
            raise Refusal(ErrorCode.AGENT_UNAVAILABLE, "The store was too slow; publish again", 1)
        if outcome == b"full":
            self._check_room(record)
        return msgspec.json.decode(record, type=Skill), outcome == b"created"

    async def unpublish(self, author_id: str, slug: str, version: str | None) -> bool:
        key = self._store.keys.skills(author_id)
        return bool(await self._store.run_positional(_UNPUBLISH, key, slug, version or ""))

    async def read(self, author_id: str, slug: str) -> tuple[Skill, list[Release]] | None:
        """A skill and its releases, newest first."""
        if not (
            found := await self._store.run_positional(
                _READ, self._store.keys.skills(author_id), slug
            )
        ):
            return None
        releases = [msgspec.json.decode(each, type=Release) for each in found[1:]]
        return msgspec.json.decode(found[0], type=Skill), releases

    async def of_author(self, author_id: str) -> list[Skill]:
        records = await self._store.command("HVALS", self._store.keys.skills(author_id))
        return [msgspec.json.decode(each, type=Skill) for each in records]

    def _check_room(self, full: int) -> None:
        """`full` is the number of the quota that has no room, or 0."""
        if full:
            setting, limit = list(self._quotas.items())[full - 1]
            unit = ("skills", "versions of a skill", "bytes of skills")[full - 1]
            message = f"An author may have {limit:,} {unit} ({setting}); unpublish some first"
            raise Refusal(ErrorCode.QUOTA_EXCEEDED, message)
