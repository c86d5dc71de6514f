"""Routes for a project's webhooks, and for its GitHub receiver. The primary lead manages both."""

from typing import Annotated, Self, get_args

import msgspec
from msgspec import Meta

from roost_hub.api.board.requests import PROJECT, Done
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import Page
from roost_hub.features.board.github import GitHub, Outcome, Receiver
from roost_hub.features.board.projects import Projects
from roost_hub.features.board.service import BoardService
from roost_hub.features.board.slot import bad_request
from roost_hub.features.board.webhooks import Event, WebhookRecord, Webhooks
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.body import read_body
from roost_hub.web.responses import BOARD_ERRORS
from roost_hub.web.urlencoded import read_fields
from roost_protocol.board.texts import PREFIX, Word
from roost_protocol.codes import ErrorCode

api = Api(BOARD_ERRORS, "Board", PREFIX)

Words = Annotated[list[Word], Meta(max_length=50)]

_PURPOSE = "manage its webhooks"
_GITHUB = PROJECT + "/github-webhook"
_GITHUB_HEADERS = ("X-Hub-Signature-256", "X-GitHub-Event")


class NewWebhook(msgspec.Struct):
    url: Annotated[str, Meta(max_length=2000)]
    events: Annotated[list[Event], Meta(max_length=20)] = msgspec.field(
        default_factory=lambda: list(get_args(Event))
    )


class Webhook(msgspec.Struct):
    id: str
    project_id: str
    url: str
    events: list[Event]
    active: bool = True
    secret: str | None = None
    """The key of its deliveries' signatures, given only when it is made."""

    @classmethod
    def of(cls, hook: WebhookRecord, secret: str | None = None) -> Self:
        return cls(hook.id, hook.project_id, hook.url, hook.events, secret=secret)


class NewReceiver(msgspec.Struct):
    secret: Annotated[str, Meta(min_length=1, max_length=1000)]
    events: Words = msgspec.field(default_factory=lambda: ["pull_request", "issues", "push"])
    labels: Words = msgspec.field(default_factory=list)


class GitHubConfig(msgspec.Struct):
    id: str
    project_id: str
    events: list[str]
    labels: list[str]
    active: bool = True

    @classmethod
    def of(cls, receiver: Receiver) -> Self:
        return cls(receiver.id, receiver.project_id, receiver.events, receiver.labels)


async def _managed_id(context: Context, board: BoardService) -> str:
    return (await board.managed_project(context.who, context.path_id("project_id"), _PURPOSE)).id


@api.route("POST", PROJECT + "/webhooks", Access.BOARD_OR_OPERATOR)
async def add_webhook(
    context: Context, body: NewWebhook, board: BoardService, webhooks: Webhooks
) -> Webhook:
    """Have a project's events posted to a URL."""
    project_id = await _managed_id(context, board)
    hook = WebhookRecord(project_id=project_id, url=body.url.strip(), events=body.events)
    await webhooks.add(hook)
    return Webhook.of(hook, hook.secret)


@api.route("GET", PROJECT + "/webhooks", Access.BOARD_OR_OPERATOR)
async def list_webhooks(
    context: Context, query: Page, board: BoardService, projects: Projects, webhooks: Webhooks
) -> list[Webhook]:
    """A project's webhooks."""
    if not await projects.find(context.path_id("project_id")):
        return []
    hooks = await webhooks.of_project(await _managed_id(context, board))
    return [Webhook.of(hook) for hook in hooks[query.offset : query.offset + query.limit]]


@api.route("DELETE", "/webhooks/{webhook_id}", Access.BOARD_OR_OPERATOR)
async def remove_webhook(context: Context, board: BoardService, webhooks: Webhooks) -> Done:
    """Remove a webhook. What is queued for it is still delivered."""
    webhook_id = context.path_id("webhook_id")
    project = await board.managed_project(
        context.who, await webhooks.project_of(webhook_id), _PURPOSE
    )
    await webhooks.remove(project.id, webhook_id)
    return Done("deleted")


@api.route("POST", _GITHUB, Access.BOARD_OR_OPERATOR)
async def add_receiver(
    context: Context, body: NewReceiver, board: BoardService, github: GitHub
) -> GitHubConfig:
    """Let a project receive a repository's events."""
    project_id = await _managed_id(context, board)
    receiver = Receiver(project_id=project_id, **msgspec.structs.asdict(body))
    await github.add(receiver)
    return GitHubConfig.of(receiver)


@api.route("GET", _GITHUB, Access.BOARD_OR_OPERATOR)
async def show_receiver(context: Context, board: BoardService, github: GitHub) -> GitHubConfig:
    """A project's GitHub receiver, without its secret."""
    return GitHubConfig.of(await github.get(await _managed_id(context, board)))


@api.route("DELETE", _GITHUB, Access.BOARD_OR_OPERATOR)
async def remove_receiver(context: Context, board: BoardService, github: GitHub) -> Done:
    """Stop receiving GitHub's events."""
    await github.remove(await _managed_id(context, board))
    return Done("deleted")


@api.route(
    "POST",
    "/github-webhook/{project_id}",
    Access.OPEN,
    headers=_GITHUB_HEADERS,
    raw_body="application/json",
)
async def receive(context: Context, projects: Projects, github: GitHub) -> Outcome:
    """Where GitHub posts its events, signed with the receiver's secret."""
    request = context.request
    receiver = await github.get(context.path_id("project_id"))
    signature, kind = (request.headers.get(name, "") for name in _GITHUB_HEADERS)
    payload = await read_body(request, context.settings)
    if not receiver.is_sender(signature, payload):
        raise Refusal(ErrorCode.BAD_SIGNATURE, "Invalid signature in X-Hub-Signature-256")
    if not kind:
        raise bad_request("Missing X-GitHub-Event header")
    if payload.startswith(b"payload="):  # GitHub's default content type is a form.
        try:
            payload = read_fields(payload)[0][1].encode()
        except ValueError as error:
            raise bad_request(f"The form cannot be read: {error}") from None
    return await github.receive(receiver, await projects.get(receiver.project_id), kind, payload)
