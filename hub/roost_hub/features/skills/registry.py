"""Publishing skills, and who may see which."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from io import BytesIO
from typing import IO, NamedTuple

from roost_hub.accounts.policy import Action, Policy, SkillsOf
from roost_hub.accounts.principal import Principal
from roost_hub.accounts.subscriptions import Subscriptions
from roost_hub.accounts.users import User, Users
from roost_hub.core.errors import Refusal
from roost_hub.features.skills.store import Release, Skill, SkillStore
from roost_hub.store.blobs import PIECE, Blob
from roost_protocol.archive import Archive, BadArchive
from roost_protocol.codes import ErrorCode
from roost_protocol.skills.manifest import PACKAGE_LIMITS, Manifest

_UPLOADS_AT_ONCE = 4


class Found(NamedTuple):
    author: User
    skill: Skill
    release: Release
    releases: list[Release] | None = None
    """All the releases that the reader may see, newest first."""


class SkillRegistry:
    def __init__(
        self, skills: SkillStore, users: Users, subscriptions: Subscriptions, policy: Policy
    ) -> None:
        self._skills = skills
        self._users = users
        self._subscriptions = subscriptions
        self._policy = policy
        self._uploads = Counter[str]()
        # Checking an archive occupies a core, so check one at a time and leave the rest to calls.
        self._checking = asyncio.Lock()

    @contextlib.contextmanager
    def receiving(self, author_id: str) -> Iterator[None]:
        """Limit an author's concurrent uploads, which use disk before any quota counts them."""
        if self._uploads[author_id] >= _UPLOADS_AT_ONCE:
            message = f"An author may upload {_UPLOADS_AT_ONCE} skills at once"
            raise Refusal(ErrorCode.TOO_MANY_REQUESTS, message, 1)
        self._uploads[author_id] += 1
        try:
            yield
        finally:
            self._uploads -= Counter([author_id])

    async def publish(
        self, author_id: str, manifest: Manifest, text: bytes, package: IO[bytes] | None
    ) -> tuple[Found, bool]:
        """Returns the skill, and whether it is new."""
        author, size = await self._users.get(author_id), len(text)
        if package is not None:
            await self._check(package)
            size += package.seek(0, 2)
        packed = None if package is None else _pieces(package)
        skill, is_new = await self._skills.publish(
            author.id, manifest, _pieces(BytesIO(text)), packed, size
        )
        return Found(author, skill, skill.latest), is_new

    async def find(
        self, who: Principal, login: str | None, slug: str, version: str | None
    ) -> Found:
        """Without `login`, look among the user's own skills. A hidden skill is not found."""
        author = await self._users.find(login or who.user_id)
        if author and (stored := await self._skills.read(author.id, slug.lower())):
            skill, releases = stored
            if not await self._sees_private(who, author.id):
                releases = [each for each in releases if not (skill.is_private or each.is_private)]
            for release in releases:
                if version in (None, release.version):
                    return Found(author, skill, release, releases)
        raise _not_found(login, slug, version)

    async def content(self, found: Found, blob: Blob) -> AsyncIterator[bytes]:
        """The text or the package of a release that was found."""
        return await self._skills.content(found.author.id, blob)

    async def unpublish(
        self, who: Principal, login: str | None, slug: str, version: str | None
    ) -> str:
        """Returns the skill's full name."""
        author = (await self.find(who, login, slug, version)).author
        if not await self._policy.can(who, Action.UNPUBLISH_SKILLS, SkillsOf(author.id)):
            raise Refusal(ErrorCode.FORBIDDEN, "Only its author may unpublish a skill")
        if not await self._skills.unpublish(author.id, slug.lower(), version):
            raise _not_found(login, slug, version)
        return f"{author.login}/{slug.lower()}"

    async def owned(self, who: Principal) -> list[Found]:
        found = await self._of_author(who.user_id)
        sees_private = await self._sees_private(who, who.user_id)
        return [each for each in found if sees_private or not each.skill.is_private]

    async def authorized(self, who: Principal) -> list[Found]:
        """Other authors' private skills that the user may see."""
        found: list[Found] = []
        for subscription in await self._subscriptions.of_user(who.user_id):
            if await self._sees_private(who, subscription.author_id):
                found += await self._of_author(subscription.author_id)
        return [each for each in found if each.skill.is_private]

    async def _of_author(self, author_id: str) -> list[Found]:
        author, skills = await self._users.get(author_id), await self._skills.of_author(author_id)
        skills.sort(key=lambda skill: (skill.created_at, skill.id))
        return [Found(author, skill, skill.latest) for skill in skills]

    async def _sees_private(self, who: Principal, author_id: str) -> bool:
        return await self._policy.can(who, Action.READ_PRIVATE_SKILLS, SkillsOf(author_id))

    async def _check(self, package: IO[bytes]) -> None:
        try:
            async with self._checking:
                await asyncio.to_thread(Archive, package, PACKAGE_LIMITS)
        except BadArchive as error:
            raise Refusal(ErrorCode.VALIDATION_ERROR, f"The package is refused: {error}") from None


async def _pieces(file: IO[bytes]) -> AsyncIterator[bytes]:
    file.seek(0)
    while piece := await asyncio.to_thread(file.read, PIECE):
        yield piece


def _not_found(login: str | None, slug: str, version: str | None) -> Refusal:
    wanted = f"{slug} {version}" if version else slug
    if login:
        return Refusal(ErrorCode.NOT_FOUND, f"There is no skill {login}/{wanted}")
    message = f"You have no skill {wanted}; name somebody else's as author/{slug}"
    return Refusal(ErrorCode.NOT_FOUND, message)
