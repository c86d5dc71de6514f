"""Subscriptions, which open an author's private agents to a user.

The author's set of subscribers is authoritative. Each user also has an index of authors, which only
says whose sets to look in.
"""

import asyncio
from typing import Literal, NamedTuple

import msgspec

from roost_hub.accounts.users import User
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode

Status = Literal["active", "pending"]


class Subscription(NamedTuple):
    user_id: str
    author_id: str
    since: int
    status: Status


class _Indexed(msgspec.Struct):
    outcome: Literal["added", "over_quota"]


class _IndexSubscription(Script[_Indexed]):
    """Checks a user's quota, and adds an author to that user's index."""

    file = "index_subscription.lua"
    author_id: str
    quota: int


class _Subscriber(msgspec.Struct):
    since: int
    status: Status


class _AddSubscriber(Script[_Subscriber]):
    """Adds a subscriber together with their status. One who is active stays active."""

    file = "add_subscriber.lua"
    user_id: str
    needs_approval: bool


class _FindSubscriber(Script[_Subscriber | None]):
    """Reads whether a user is a subscriber together with their status."""

    file = "find_subscriber.lua"
    user_id: str


class _ApproveSubscriber(Script[_Subscriber | None]):
    """Marks a user as approved and no longer pending, only if they are still a subscriber."""

    file = "approve_subscriber.lua"
    user_id: str


class _RemoveSubscriber(Script[_Subscriber | None]):
    """Removes a subscriber together with their pending request or their approval."""

    file = "remove_subscriber.lua"
    user_id: str


class Subscriptions:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._quota = settings.quota(settings.max_subscriptions_per_user)

    async def subscribe(self, user_id: str, author: User) -> Subscription:
        if user_id == author.id:
            raise Refusal(ErrorCode.VALIDATION_ERROR, "You cannot subscribe to yourself")
        script = _IndexSubscription(author.id, self._quota)
        if (await self._store.run(self._index_key(user_id), script)).outcome == "over_quota":
            limit = f"{self._quota} subscriptions (ROOST_MAX_SUBSCRIPTIONS_PER_USER)"
            raise Refusal(ErrorCode.QUOTA_EXCEEDED, f"A user may have {limit}")
        key = self._subscribers_key(author.id)
        added = await self._store.run(key, _AddSubscriber(user_id, author.require_approval))
        return Subscription(user_id, author.id, added.since, added.status)

    async def approve(self, user_id: str, author_id: str) -> None:
        if not await self._run(author_id, _ApproveSubscriber(user_id)):
            raise _not_a_subscriber()

    async def remove_subscriber(self, user_id: str, author_id: str) -> None:
        if not await self.remove(user_id, author_id):
            raise _not_a_subscriber()

    async def remove(self, user_id: str, author_id: str) -> Subscription | None:
        removed = await self._run(author_id, _RemoveSubscriber(user_id))
        await self._store.command("SREM", self._index_key(user_id), author_id)
        return removed

    async def is_active(self, user_id: str, author_id: str) -> bool:
        found = await self._run(author_id, _FindSubscriber(user_id))
        return found is not None and found.status == "active"

    async def is_approved(self, user_id: str, author_id: str) -> bool:
        """Whether the author approved this user. A subscription can be active without that."""
        key = self._store.key(f"u:{author_id}", "subscribers", "approved")
        return bool(await self._store.command("SISMEMBER", key, user_id))

    async def of_user(self, user_id: str) -> list[Subscription]:
        authors = await self._store.command("SMEMBERS", self._index_key(user_id))
        return await self._look_up([(user_id, author.decode()) for author in authors])

    async def to_author(self, author_id: str, offset: int, limit: int) -> list[Subscription]:
        key = self._subscribers_key(author_id)
        users = await self._store.command("ZRANGE", key, offset, offset + limit - 1)
        return await self._look_up([(user.decode(), author_id) for user in users])

    async def _look_up(self, pairs: list[tuple[str, str]]) -> list[Subscription]:
        found = await asyncio.gather(
            *(self._run(author_id, _FindSubscriber(user_id)) for user_id, author_id in pairs)
        )
        return sorted(filter(None, found), key=lambda each: (each.since, each.author_id))

    async def _run(
        self, author_id: str, script: _FindSubscriber | _ApproveSubscriber | _RemoveSubscriber
    ) -> Subscription | None:
        found = await self._store.run(self._subscribers_key(author_id), script)
        return Subscription(script.user_id, author_id, found.since, found.status) if found else None

    def _subscribers_key(self, author_id: str) -> str:
        return self._store.key(f"u:{author_id}", "subscribers")

    def _index_key(self, user_id: str) -> str:
        return self._store.key(f"u:{user_id}", "subscriptions")


def _not_a_subscriber() -> Refusal:
    return Refusal(ErrorCode.NOT_FOUND, "That user is not one of your subscribers")
