"""Subscriptions, which open an author's private agents to a user.

The author's list is the truth. The user's own list only says where to look.
"""

import asyncio
from typing import Literal, NamedTuple

from roost_hub.accounts.users import User
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.store.client import Store
from roost_hub.store.old_script import Script
from roost_protocol.codes import ErrorCode

_REMEMBER = Script("accounts/list_subscription")
_SUBSCRIBE = Script("accounts/subscribe")
_SUBSCRIBER = Script("accounts/change_subscriber")

Status = Literal["active", "pending"]


class Subscription(NamedTuple):
    user_id: str
    author_id: str
    since: int
    status: Status


class Subscriptions:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._keys = store.keys
        self._quota = settings.quota(settings.max_subscriptions_per_user)

    async def subscribe(self, user_id: str, author: User) -> Subscription:
        if user_id == author.id:
            raise Refusal(ErrorCode.VALIDATION_ERROR, "You cannot subscribe to yourself")
        own_list = self._keys.subscriptions(user_id)
        if not await self._store.run_positional(_REMEMBER, own_list, author.id, self._quota):
            limit = f"{self._quota} subscriptions (ROOST_MAX_SUBSCRIPTIONS_PER_USER)"
            raise Refusal(ErrorCode.QUOTA_EXCEEDED, f"A user may have {limit}")
        key, approved = self._keys.subscribers(author.id), int(not author.require_approval)
        return _parse(
            user_id, author.id, await self._store.run_positional(_SUBSCRIBE, key, user_id, approved)
        )

    async def approve(self, user_id: str, author_id: str) -> Subscription | None:
        return await self._on_subscriber(user_id, author_id, "approve")

    async def remove(self, user_id: str, author_id: str) -> Subscription | None:
        removed = await self._on_subscriber(user_id, author_id, "remove")
        await self._store.command("SREM", self._keys.subscriptions(user_id), author_id)
        return removed

    async def is_active(self, user_id: str, author_id: str) -> bool:
        found = await self._on_subscriber(user_id, author_id, "look")
        return found is not None and found.status == "active"

    async def is_approved(self, user_id: str, author_id: str) -> bool:
        """By the author's own act, whereas a subscription can be active without one."""
        key = self._keys.approved_subscribers(author_id)
        return bool(await self._store.command("SISMEMBER", key, user_id))

    async def of_user(self, user_id: str) -> list[Subscription]:
        authors = await self._store.command("SMEMBERS", self._keys.subscriptions(user_id))
        return await self._look_up([(user_id, author.decode()) for author in authors])

    async def to_author(self, author_id: str, offset: int, limit: int) -> list[Subscription]:
        key = self._keys.subscribers(author_id)
        users = await self._store.command("ZRANGE", key, offset, offset + limit - 1)
        return await self._look_up([(user.decode(), author_id) for user in users])

    async def _look_up(self, pairs: list[tuple[str, str]]) -> list[Subscription]:
        found = await asyncio.gather(*(self._on_subscriber(*pair, "look") for pair in pairs))
        return sorted(filter(None, found), key=lambda each: (each.since, each.author_id))

    async def _on_subscriber(
        self, user_id: str, author_id: str, action: str
    ) -> Subscription | None:
        reply = await self._store.run_positional(
            _SUBSCRIBER, self._keys.subscribers(author_id), user_id, action
        )
        return _parse(user_id, author_id, reply) if reply else None


def _parse(user_id: str, author_id: str, reply: tuple[bytes, int]) -> Subscription:
    since, is_pending = reply
    return Subscription(user_id, author_id, int(since), "pending" if is_pending else "active")
