"""Routes for an agent's notifications."""

from typing import Annotated

from msgspec import Meta

from roost_hub.api.board.requests import Done
from roost_hub.core.fields import Page
from roost_hub.features.board.notifications import Notification, Notifications
from roost_hub.features.board.service import BoardService
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import BOARD_ERRORS
from roost_protocol.board.texts import PREFIX

api = Api(BOARD_ERRORS, "Board", PREFIX)


class NotificationQuery(Page):
    limit: Annotated[int, Meta(ge=1, le=1000)] = 50
    unread_only: bool = False


@api.route("GET", "/notifications", Access.BOARD)
async def list_notifications(
    context: Context, query: NotificationQuery, board: BoardService, notifications: Notifications
) -> list[Notification]:
    """The agent's notifications, newest first."""
    return await notifications.page(
        (await board.author_of(context.who)).id,
        query.offset,
        query.limit,
        unread_only=query.unread_only,
    )


@api.route("POST", "/notifications/{notification_id}/read", Access.BOARD)
async def mark_read(context: Context, board: BoardService, notifications: Notifications) -> Done:
    """Mark one notification as read."""
    agent_id = (await board.author_of(context.who)).id
    await notifications.mark_read(agent_id, context.path_id("notification_id"))
    return Done("read")


@api.route("POST", "/notifications/read-all", Access.BOARD)
async def mark_all_read(
    context: Context, board: BoardService, notifications: Notifications
) -> Done:
    """Mark them all as read."""
    await notifications.mark_all_read((await board.author_of(context.who)).id)
    return Done("all read")
