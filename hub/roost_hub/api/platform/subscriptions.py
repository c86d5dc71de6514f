"""Routes for authors and subscriptions."""

import asyncio
from typing import Self

import msgspec

from roost_hub.accounts.subscriptions import Status, Subscription
from roost_hub.accounts.users import User
from roost_hub.core.clock import iso
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import Identifier, Page
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import PLATFORM_ERRORS, Success
from roost_protocol.codes import ErrorCode

api = Api(PLATFORM_ERRORS)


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
async def resolve_author(context: Context, query: AuthorQuery) -> Author:
    """A user's public details, by login."""
    return Author.of(await context.hub.accounts.users.get(query.login))


@api.route("POST", "/api/authors/{author_id}/subscribe", Access.ACCOUNT)
async def subscribe(context: Context) -> Subscribed:
    """Subscribe to an author. It is `pending` if they approve subscribers one by one."""
    author = await context.hub.accounts.users.get(context.path("author_id"))
    subscription = await context.hub.subscriptions.subscribe(context.who.user_id, author)
    return Subscribed(status=subscription.status)


@api.route("DELETE", "/api/authors/{author_id}/subscribe", Access.ACCOUNT)
async def unsubscribe(context: Context) -> Success:
    """End a subscription, if there is one."""
    author = await context.hub.accounts.users.get(context.path("author_id"))
    await context.hub.subscriptions.remove(context.who.user_id, author.id)
    return Success()


@api.route("GET", "/api/user/subscriptions", Access.ACCOUNT)
async def list_subscriptions(context: Context) -> SubscriptionList:
    """The authors that the user subscribes to."""
    found = await context.hub.subscriptions.of_user(context.who.user_id)
    authors = await _public_details(context, [each.author_id for each in found])
    return SubscriptionList(
        [SubscriptionView(s.author_id, authors[s.author_id], s.status, iso(s.since)) for s in found]
    )


@api.route("GET", "/api/user/subscribers", Access.ACCOUNT)
async def list_subscribers(context: Context, query: Page) -> SubscriberList:
    """The user's subscribers, and those who wait for approval."""
    found = await context.hub.subscriptions.to_author(
        context.who.user_id, query.offset, query.limit
    )
    users = await _public_details(context, [each.user_id for each in found])
    return SubscriberList(
        [SubscriberView(s.user_id, users[s.user_id], s.status, iso(s.since)) for s in found]
    )


@api.route("POST", "/api/user/subscribers/{user}/approve", Access.ACCOUNT)
async def approve_subscriber(context: Context) -> Success:
    """Approve the subscriber with that id or login."""
    user = await context.hub.accounts.users.get(context.path("user"))
    return _found(await context.hub.subscriptions.approve(user.id, context.who.user_id))


@api.route("DELETE", "/api/user/subscribers/{user}", Access.ACCOUNT)
async def remove_subscriber(context: Context) -> Success:
    """Remove the subscriber with that id or login."""
    user = await context.hub.accounts.users.get(context.path("user"))
    return _found(await context.hub.subscriptions.remove(user.id, context.who.user_id))


async def _public_details(context: Context, user_ids: list[str]) -> dict[str, Author]:
    users = await asyncio.gather(*map(context.hub.accounts.users.get, user_ids))
    return {user.id: Author.of(user) for user in users}


def _found(subscription: Subscription | None) -> Success:
    if subscription is None:
        raise Refusal(ErrorCode.NOT_FOUND, "That user is not one of your subscribers")
    return Success()
