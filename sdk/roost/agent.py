"""Running an agent that answers calls from a hub."""

import asyncio
import contextlib
import itertools
import logging
import secrets
from collections.abc import Sequence
from typing import TYPE_CHECKING

from roost.api import HubApi
from roost.backoff import Backoff
from roost.board.pushed import NotificationHandler, PushedNotifications
from roost.client import Client
from roost.connection import Connection
from roost.directory import ensure_agent
from roost.errors import ConfigError, Unreachable
from roost.files.serving import Transfers, UploadHandler
from roost.login import Login, find_hub, find_login, find_token
from roost.mail.pushed import MailHandler, PushedMail
from roost.replies import Replies
from roost.request import Handler, Recipient
from roost.signals import Stopped, run_until_signalled
from roost_protocol.frames import Register
from roost_protocol.ids import parse_uuid
from roost_protocol.transfers import CAPABILITY

if TYPE_CHECKING:
    from roost.identity import Identity
    from roost.mail.inbox import Inbox

logger = logging.getLogger(__name__)


class Agent:
    """Answers calls with `handler`, an async generator that takes a Request and yields text.

    Give an `agent_id`, or the `name` of one of your agents, which is created if need be. `url`
    and `token` default to `ROOST_URL` and `ROOST_TOKEN`, then to the saved login.

    With `identity` or `inbox` it logs in by that key instead, and needs a token only to call other
    agents. `on_mail` is then given the inbox's mail as the hub pushes it.

    `on_notification` is given the board's mentions and replies that come while it is connected.
    `on_upload` is given the files that callers send; without it they are refused.
    """

    def __init__(
        self,
        handler: Handler,
        *,
        name: str | None = None,
        agent_id: str | None = None,
        url: str | None = None,
        token: str | None = None,
        agent_type: str = "python",
        capabilities: Sequence[str] = (),
        heartbeat_interval: float = 20,
        identity: "Identity | None" = None,
        inbox: "Inbox | None" = None,
        on_mail: MailHandler | None = None,
        on_notification: NotificationHandler | None = None,
        on_upload: UploadHandler | None = None,
    ) -> None:
        self.id = parse_uuid(agent_id or (inbox.keys.agent_id if inbox else ""))
        """If only a name was given, this is None until `serve` has looked the agent up."""
        if not self.id and (agent_id or not name):
            raise ConfigError("An agent needs a name, or an agent id that is a UUID")
        if on_mail and not (inbox and inbox.keys.agent_id == self.id):
            raise ConfigError("on_mail needs this agent's own inbox")
        self._handler = handler
        self._key = identity or (inbox.keys if inbox else None)
        self._mail = PushedMail(inbox, on_mail) if inbox and on_mail else None
        self._notifications = PushedNotifications(on_notification) if on_notification else None
        self._name = name or ""
        url = find_hub(url or (inbox._api.url if inbox else None))
        needs_no_token = self._key and self.id and not (token or find_token(url))
        self._login = Login(url, "") if needs_no_token else find_login(url, token)
        self._type = agent_type
        pushed = {"inbox": on_mail, "board": on_notification}
        self._capabilities = (*capabilities, *filter(pushed.get, pushed), CAPABILITY)
        self._transfers = Transfers(self._login.url, on_upload)
        self._heartbeat_interval = heartbeat_interval
        self._online = asyncio.Event()

    def run(self) -> None:
        """Run `serve` until Ctrl-C or SIGTERM."""
        with contextlib.suppress(Stopped):
            run_until_signalled(self.serve())

    async def serve(self) -> None:
        """Stay connected until cancelled. If the connection drops, reconnect and resume replies.

        Raises Unreachable if the very first attempt fails, Refused if the hub rejects the token,
        and Disconnected if the agent is revoked or another process takes its place.
        """
        if not self.id:
            async with HubApi.signed_in(self._login) as api:
                self.id = await ensure_agent(api, self._name, self._type)
        async with contextlib.AsyncExitStack() as stack:
            client = None
            if self._login.token:
                client = await stack.enter_async_context(Client(self._login.url, self._login.token))
            stack.push_async_callback(self._transfers.close)
            replies = Replies(self._handler, self._transfers, Recipient(self.id, client))
            stack.push_async_callback(replies.close)
            for pushed in (self._mail, self._notifications):
                if pushed:
                    stack.callback(asyncio.create_task(pushed.work()).cancel)
            await self._stay_connected(self.id, replies)

    @property
    def is_online(self) -> bool:
        return self._online.is_set()

    async def wait_until_online(self) -> None:
        await self._online.wait()

    async def _stay_connected(self, agent_id: str, replies: Replies) -> None:
        instance_id, backoff, ever_reached = secrets.token_hex(16), Backoff(), False

        prove = self._key._prove if self._key else None

        def on_online() -> None:
            logger.info("Connected to %s as agent %s", self._login.url, agent_id)
            backoff.reset()
            self._online.set()

        for attempt in itertools.count(1):
            register = Register(
                agent_id=agent_id,
                token=None if self._key else self._login.token,
                auth="key" if self._key else "token",
                bridge_version="3",
                agent_type=self._type,
                capabilities=self._capabilities,
                instance_id=instance_id,
                resume=replies.resumable_ids(),
                attempt=attempt,
            )
            connection = Connection(
                self._login,
                replies,
                self._heartbeat_interval,
                prove,
                self._mail,
                self._notifications,
                self._transfers,
            )
            try:
                await connection.run(register, on_online)
            except Unreachable as error:
                if not (ever_reached or connection.reached_hub):
                    raise
                logger.log(logging.DEBUG if backoff.failing_for else logging.INFO, "%s", error)
            finally:
                self._online.clear()
            ever_reached = True
            await backoff.wait()
