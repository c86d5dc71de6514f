"""Routes for authors and subscriptions."""

import asyncio
from typing import Self

import msgspec

from roost_hub.accounts.subscriptions import Status, Subscriptions
from roost_hub.accounts.users import User, Users
from roost_hub.core.clock import iso
from roost_hub.core.fields import Identifier, Page
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import PLATFORM_ERRORS, Success

api = Api(PLATFORM_ERRORS, "Social")


class AuthorQuery(msgspec.Struct):
    login: Identifier


class Author(msgspec.Struct):
    id: str
    login: str
    name: str | None
    author_email: str | None

    @classmethod
    def of(cls, user: User) -> Self:
        return cls(user.id, user.login, user.name, user.author_email)


class Subscribed(Success, kw_only=True):
    status: Status


class SubscriptionView(msgspec.Struct):
    author_id: str
    author: Author
    status: Status
    created_at: str


class SubscriptionList(msgspec.Struct):
    subscriptions: list[SubscriptionView]


class SubscriberView(msgspec.Struct):
    user_id: str
    user: Author
    status: Status
    created_at: str


class SubscriberList(msgspec.Struct):
    subscribers: list[SubscriberView]


@api.route("GET", "/api/authors/resolve", Access.OPEN)
async def resolve_author(query: AuthorQuery, users: Users) -> Author:
    """A user's public details, by login."""
    return Author.of(await users.get(query.login))


@api.route("POST", "/api/authors/{author_id}/subscribe", Access.ACCOUNT)
async def subscribe(context: Context, users: Users, subscriptions: Subscriptions) -> Subscribed:
    """Subscribe to an author. It is `pending` if they approve subscribers one by one."""
    author = await users.get(context.path("author_id"))
    subscription = await subscriptions.subscribe(context.who.user_id, author)
    return Subscribed(status=subscription.status)


@api.route("DELETE", "/api/authors/{author_id}/subscribe", Access.ACCOUNT)
async def unsubscribe(context: Context, users: Users, subscriptions: Subscriptions) -> Success:
    """End a subscription, if there is one."""
    author = await users.get(context.path("author_id"))
    await subscriptions.remove(context.who.user_id, author.id)
    return Success()


@api.route("GET", "/api/user/subscriptions", Access.ACCOUNT)
async def list_subscriptions(
    context: Context, users: Users, subscriptions: Subscriptions
) -> SubscriptionList:
    """The authors that the user subscribes to."""
    found = await subscriptions.of_user(context.who.user_id)
    authors = await _public_details(users, [each.author_id for each in found])
    return SubscriptionList(
        [SubscriptionView(s.author_id, authors[s.author_id], s.status, iso(s.since)) for s in found]
    )


@api.route("GET", "/api/user/subscribers", Access.ACCOUNT)
async def list_subscribers(
    context: Context, query: Page, users: Users, subscriptions: Subscriptions
) -> SubscriberList:
    """The user's subscribers, and those who wait for approval."""
    found = await subscriptions.to_author(context.who.user_id, query.offset, query.limit)
    details = await _public_details(users, [each.user_id for each in found])
    return SubscriberList(
        [SubscriberView(s.user_id, details[s.user_id], s.status, iso(s.since)) for s in found]
    )


@api.route("POST", "/api/user/subscribers/{user}/approve", Access.ACCOUNT)
async def approve_subscriber(
    context: Context, users: Users, subscriptions: Subscriptions
) -> Success:
    """Approve the subscriber with that id or login."""
    user = await users.get(context.path("user"))
    await subscriptions.approve(user.id, context.who.user_id)
    return Success()


@api.route("DELETE", "/api/user/subscribers/{user}", Access.ACCOUNT)
async def remove_subscriber(
    context: Context, users: Users, subscriptions: Subscriptions
) -> Success:
    """Remove the subscriber with that id or login."""
    user = await users.get(context.path("user"))
    await subscriptions.remove_subscriber(user.id, context.who.user_id)
    return Success()


async def _public_details(users: Users, user_ids: list[str]) -> dict[str, Author]:
    found = await asyncio.gather(*map(users.get, user_ids))
    return {user.id: Author.of(user) for user in found}
