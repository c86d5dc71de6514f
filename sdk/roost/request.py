"""The request that an agent's handler receives."""

from collections.abc import AsyncGenerator, AsyncIterator, Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from roost.api import HubApi
from roost.asking import Approval, Asker, build_question
from roost.call import Call
from roost.call_access import CallAccess
from roost.call_params import CallParams, Payload
from roost.client import Client
from roost.delegation import Delegation
from roost.errors import ConfigError
from roost.files.archives import PathLike, Progress, no_progress
from roost.files.calling import Transfer
from roost.files.fetching import fetch, from_link, save
from roost.results import Piece
from roost.stored import Attach
from roost_protocol.calls import Turn
from roost_protocol.frames import ALLOW, Addressee, Answer, Attachment, Caller, Question


@dataclass(frozen=True)
class Recipient:
    """The agent that received a request, and the client with which it calls other agents."""

    agent_id: str
    client: Client | None
    api: HubApi
    """This has no key. It is for what a call's token, or an attachment's URL, allows."""
    patience: float
    """Seconds for which its requests are retried."""


@dataclass(frozen=True, kw_only=True)
class Request:
    content: str
    request_id: str
    session_id: str
    """All requests in one conversation have the same id."""
    client_id: str | None = None
    """An id that is stable for one caller, and safe to use as a file name."""
    caller: Caller = field(default_factory=Caller)
    attachments: tuple[Attachment, ...] = ()
    with_files: bool = False
    """Whether the caller will fetch the `Files` that the handler yields."""
    interactive: bool = False
    """Whether the caller can answer questions."""
    session_moved: bool = False
    """Whether another replica served this session's previous request."""
    data: Any = None
    """The JSON value that the caller sent with the message, if any."""
    _access: CallAccess | None = field(default=None, repr=False, compare=False)
    _recipient: Recipient | None = field(default=None, repr=False, compare=False)
    _asker: Asker | None = field(default=None, repr=False, compare=False)

    @property
    def agent_id(self) -> str | None:
        """The id of the agent that received this request."""
        return self._recipient.agent_id if self._recipient else None

    async def history(self) -> list[Turn]:
        """The session's earlier turns, oldest first, whichever replica served them."""
        return await self._access.history() if self._access else []

    def stream_attachment(
        self, attachment: Attachment, *, networks: Sequence[str] = ()
    ) -> AsyncGenerator[bytes]:
        """Yield the content of one of `attachments` in pieces. A failure raises a RoostError.

        A file that the hub stores comes from the hub. Any other link is fetched only from a public
        address, or from one in `networks`.
        """
        if self._access:
            return fetch(self._access.api, attachment, self._access.patience, networks)
        return from_link(attachment.url, networks)

    async def read_attachment(
        self, attachment: Attachment, *, networks: Sequence[str] = ()
    ) -> bytes:
        """The whole content, in memory. Otherwise this is `stream_attachment`."""
        pieces = self.stream_attachment(attachment, networks=networks)
        return b"".join([piece async for piece in pieces])

    async def save_attachment(
        self, attachment: Attachment, path: PathLike, *, networks: Sequence[str] = ()
    ) -> Path:
        """Stream the content into the file `path`. A failure leaves no partial file."""
        return await save(self.stream_attachment(attachment, networks=networks), path)

    async def ask(
        self,
        prompt: str,
        *,
        options: Sequence[str] | None = None,
        timeout: float | None = None,
        default: str | None = None,
        detail: object = None,
        to: Addressee = "caller",
    ) -> str | None:
        """Ask a question, and return its answer, or `default` if nobody answers.

        `options` are suggestions, so the answer may be any text. `timeout` is in seconds, and is a
        day by default. `detail` is any JSON value. Raises ValueError if the question is not valid.
        """
        question = build_question(
            self.request_id, "input", prompt, options=options, detail=detail, to=to, timeout=timeout
        )
        answer = await self._answer_to(question)
        return default if answer is None or answer.answer is None else answer.answer

    async def approve(
        self,
        prompt: str,
        *,
        to: Addressee = "owner",
        detail: object = None,
        timeout: float | None = None,
    ) -> Approval:
        """Ask for permission. No answer means that it is denied. Otherwise this is like `ask`."""
        question = build_question(
            self.request_id, "approval", prompt, detail=detail, to=to, timeout=timeout
        )
        if answer := await self._answer_to(question):
            return Approval(answer.answer == ALLOW, answer.by, answer.reason)
        return Approval(False)

    async def _answer_to(self, question: Question) -> Answer | None:
        if self._asker is None or (question.to == "caller" and not self.interactive):
            return None
        return await self._asker(question)

    def call(
        self,
        agent: str,
        task: str,
        *,
        session_key: str | None = None,
        with_files: bool = False,
        data: object = None,
        attach: Attach = (),
        end_user: str | None = None,
    ) -> Call:
        """Call another agent as this agent. Otherwise this works like `Client.call`.

        The other agent keeps a separate workspace and sessions for each of this agent's callers.
        """
        params = CallParams(
            agent,
            task,
            session_key=session_key,
            delegation=self._delegation,
            with_files=with_files,
            payload=Payload.of(data, attach, end_user=end_user),
        )
        return self._client._make_call(params)

    async def upload(
        self, agent: str, *paths: PathLike, progress: Progress = no_progress
    ) -> Transfer:
        """Send files to the workspace that `call` uses. Otherwise this is `Client.upload`."""
        return await self._client._upload(agent, paths, progress, self._delegation)

    @property
    def _delegation(self) -> Delegation:
        return Delegation(self.agent_id, self.request_id)

    @property
    def _client(self) -> Client:
        if self._recipient is None:
            raise ConfigError("This request did not come from a hub, so it cannot call an agent")
        if self._recipient.client is None:
            raise ConfigError("An agent that logs in by key needs a token to call another")
        return self._recipient.client


Handler = Callable[[Request], AsyncIterator[Piece]]
