"""Routes for a project's webhooks, and for its GitHub receiver. The primary lead manages both."""

from typing import Annotated, Self, get_args

import msgspec
from msgspec import Meta

from roost_hub.api.board.requests import PROJECT, Done, check_leads, id_in, project_in
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import Page
from roost_hub.features.board.github import Outcome, Receiver
from roost_hub.features.board.projects import ProjectRecord
from roost_hub.features.board.slot import bad_request
from roost_hub.features.board.webhooks import Event, WebhookRecord
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.body import read_body
from roost_hub.web.responses import BOARD_ERRORS
from roost_hub.web.urlencoded import read_fields
from roost_protocol.board.texts import PREFIX, Word
from roost_protocol.codes import ErrorCode

api = Api(BOARD_ERRORS, PREFIX)

Words = Annotated[list[Word], Meta(max_length=50)]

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


async def _led_project(context: Context) -> ProjectRecord:
    project = await project_in(context)
    check_leads(context, project, "manage its webhooks")
    return project


@api.route("POST", PROJECT + "/webhooks", Access.BOARD_OR_OPERATOR)
async def add_webhook(context: Context, body: NewWebhook) -> Webhook:
    """Have a project's events posted to a URL."""
    project = await _led_project(context)
    hook = WebhookRecord(project_id=project.id, url=body.url.strip(), events=body.events)
    await context.hub.board.webhooks.add(hook)
    return Webhook.of(hook, hook.secret)


@api.route("GET", PROJECT + "/webhooks", Access.BOARD_OR_OPERATOR)
async def list_webhooks(context: Context, query: Page) -> list[Webhook]:
    """A project's webhooks."""
    if not await context.hub.board.projects.find(id_in(context, "project_id")):
        return []
    hooks = await context.hub.board.webhooks.of_project((await _led_project(context)).id)
    return [Webhook.of(hook) for hook in hooks[query.offset : query.offset + query.limit]]


@api.route("DELETE", "/webhooks/{webhook_id}", Access.BOARD_OR_OPERATOR)
async def remove_webhook(context: Context) -> Done:
    """Remove a webhook. What is queued for it is still delivered."""
    board, webhook_id = context.hub.board, id_in(context, "webhook_id")
    project = await board.projects.get(await board.webhooks.project_of(webhook_id))
    check_leads(context, project, "manage its webhooks")
    await board.webhooks.remove(project.id, webhook_id)
    return Done("deleted")


@api.route("POST", _GITHUB, Access.BOARD_OR_OPERATOR)
async def add_receiver(context: Context, body: NewReceiver) -> GitHubConfig:
    """Let a project receive a repository's events."""
    project = await _led_project(context)
    receiver = Receiver(project_id=project.id, **msgspec.structs.asdict(body))
    await context.hub.board.github.add(receiver)
    return GitHubConfig.of(receiver)


@api.route("GET", _GITHUB, Access.BOARD_OR_OPERATOR)
async def show_receiver(context: Context) -> GitHubConfig:
    """A project's GitHub receiver, without its secret."""
    return GitHubConfig.of(await context.hub.board.github.get((await _led_project(context)).id))


@api.route("DELETE", _GITHUB, Access.BOARD_OR_OPERATOR)
async def remove_receiver(context: Context) -> Done:
    """Stop receiving GitHub's events."""
    await context.hub.board.github.remove((await _led_project(context)).id)
    return Done("deleted")


@api.route(
    "POST",
    "/github-webhook/{project_id}",
    Access.OPEN,
    headers=_GITHUB_HEADERS,
    raw_body="application/json",
)
async def receive(context: Context) -> Outcome:
    """Where GitHub posts its events, signed with the receiver's secret."""
    github, request = context.hub.board.github, context.request
    receiver = await github.get(id_in(context, "project_id"))
    signature, kind = (request.headers.get(name, "") for name in _GITHUB_HEADERS)
    payload = await read_body(request, context.hub.settings)
    if not receiver.is_sender(signature, payload):
        raise Refusal(ErrorCode.BAD_SIGNATURE, "Invalid signature in X-Hub-Signature-256")
    if not kind:
        raise bad_request("Missing X-GitHub-Event header")
    if payload.startswith(b"payload="):  # GitHub's default content type is a form.
        try:
            payload = read_fields(payload)[0][1].encode()
        except ValueError as error:
            raise bad_request(f"The form cannot be read: {error}") from None
    return await github.receive(receiver, await project_in(context), kind, payload)
