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
from roost.drain import DEFAULT_DRAIN_TIMEOUT, MAX_DRAIN_TIMEOUT, DrainState
from roost.errors import ConfigError, Unreachable
from roost.files.serving import Transfers, UploadHandler
from roost.login import Login, find_hub, find_login, find_token
from roost.mail.pushed import MailHandler, PushedMail
from roost.replies import Replies
from roost.request import Handler, Recipient
from roost.signals import Stopped, run_until_signalled
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import FEATURES, MAX_RESUME_WITHIN, Register
from roost_protocol.ids import parse_uuid
from roost_protocol.transfers import CAPABILITY

if TYPE_CHECKING:
    from roost.identity import Identity
    from roost.mail.inbox import Inbox

logger = logging.getLogger(__name__)

MAX_CALLS = 2**31

_FAILURE_REPORT_TIMEOUT = 2
_DEFAULT_PATIENCE = 60  # The hub keeps a call open this long for an agent that has dropped.


class Agent:
    """Answers calls with `handler`, an async generator that takes a Request and yields text.

    Give an `agent_id`, or the `name` of one of your agents, which is created if need be. `url`
    and `token` default to `ROOST_URL` and `ROOST_TOKEN`, then to the saved login.

    With `identity` or `inbox` it logs in by that key instead, and needs a token only to call other
    agents. `on_mail` is then given the inbox's mail as the hub pushes it.

    `on_notification` is given the board's mentions and replies that come while it is connected.
    `on_upload` is given the files that callers send; without it they are refused.

    Processes that each pass `replica` share the agent's calls, and `run` then drains on SIGTERM for
    up to `drain_timeout` seconds. The hub sends this process at most `max_calls` calls at once.
    With `prefetch`, it takes queued calls only while it is working on fewer calls than that.
    If its connection drops, its async calls wait `resume_within` seconds for it, instead of 60.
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
        replica: bool = False,
        max_calls: int | None = None,
        prefetch: int | None = None,
        resume_within: float | None = None,
        drain_timeout: float = DEFAULT_DRAIN_TIMEOUT,
    ) -> None:
        self.id = parse_uuid(agent_id or (inbox.keys.agent_id if inbox else ""))
        """If only a name was given, this is None until `serve` has looked the agent up."""
        if not self.id and (agent_id or not name):
            raise ConfigError("An agent needs a name, or an agent id that is a UUID")
        if on_mail and not (inbox and inbox.keys.agent_id == self.id):
            raise ConfigError("on_mail needs this agent's own inbox")
        if not isinstance(replica, bool):
            raise ConfigError(f"replica must be True or False, not {replica!r}")
        for option, count in (("max_calls", max_calls), ("prefetch", prefetch)):
            if count is not None and not (type(count) is int and 1 <= count <= MAX_CALLS):
                raise ConfigError(
                    f"{option} must be a whole number from 1 to {MAX_CALLS:,}, not {count!r}"
                )
        if resume_within is not None:
            _check_seconds("resume_within", resume_within, MAX_RESUME_WITHIN)
        _check_seconds("drain_timeout", drain_timeout, MAX_DRAIN_TIMEOUT)
        self._replica, self._max_calls, self._resume_within = replica, max_calls, resume_within
        self._prefetch, self._drain_timeout = prefetch, drain_timeout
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
        self._transfers = Transfers(self._login.url, on_upload, resume_within or 0)
        self._heartbeat_interval = heartbeat_interval
        self._online = asyncio.Event()
        self._drain = DrainState()
        self._not_serving = asyncio.Event()
        self._not_serving.set()

    def run(self) -> None:
        """Run `serve` until Ctrl-C or SIGTERM. On its first SIGTERM, a replica drains."""
        with contextlib.suppress(Stopped):
            run_until_signalled(self.serve(), self._drain_if_replica)

    async def serve(self) -> None:
        """Stay connected until cancelled or drained. After a drop, reconnect and resume replies.

        Raises Unreachable if the very first attempt fails, Refused if the hub rejects the token,
        and Disconnected if the agent is revoked or another process takes its place.
        """
        async with contextlib.AsyncExitStack() as stack:
            self._not_serving.clear()
            stack.callback(self._not_serving.set)
            if not self.id:
                async with HubApi.signed_in(self._login) as api:
                    self.id = await ensure_agent(api, self._name, self._type)
            if self._drain.requested.is_set():
                return
            client = None
            if self._login.token:
                client = await stack.enter_async_context(Client(self._login.url, self._login.token))
            stack.push_async_callback(self._transfers.close)
            api = await stack.enter_async_context(HubApi(self._login.url, {}))
            recipient = Recipient(self.id, client, api, self._resume_within or _DEFAULT_PATIENCE)
            replies = Replies(self._handler, self._transfers, recipient)
            stack.push_async_callback(replies.close)
            for pushed in (self._mail, self._notifications):
                if pushed:
                    stack.callback(asyncio.create_task(pushed.work()).cancel)
            await self._serve_until_drained(self.id, replies)

    async def drain(self) -> None:
        """Take no more calls, finish the open ones, and return once `serve` has returned.

        Calls that are still open after `drain_timeout` fail, as they do if `serve` is cancelled
        first. It is safe to call this twice. An agent that has drained does not serve again.
        """
        self._drain.requested.set()
        await self._not_serving.wait()

    @property
    def is_online(self) -> bool:
        return self._online.is_set()

    async def wait_until_online(self) -> None:
        await self._online.wait()

    def _drain_if_replica(self) -> bool:
        """Begin to drain and return True, unless the agent should just be cancelled."""
        if draining := self._replica and self._drain.is_needed:
            self._drain.requested.set()
        return draining

    async def _serve_until_drained(self, agent_id: str, replies: Replies) -> None:
        connected = asyncio.create_task(self._stay_connected(agent_id, replies))
        drained = asyncio.create_task(self._drain_when_requested(replies))
        try:
            done, _ = await asyncio.wait((connected, drained), return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        except asyncio.CancelledError:
            if self._drain.requested.is_set() and not drained.done():
                await self._fail_open_calls(replies, "it was told to stop at once")
            raise
        finally:
            for task in (connected, drained):
                task.cancel()
            await asyncio.gather(connected, drained, return_exceptions=True)

    async def _drain_when_requested(self, replies: Replies) -> None:
        await self._drain.requested.wait()
        logger.info("Draining for up to %g s; open calls: %d", self._drain_timeout, len(replies))
        mail, others = self._mail, [each for each in (self._transfers, self._notifications) if each]

        def is_busy() -> bool:
            return len(replies) > 0 or any(each.is_busy for each in others)

        try:
            async with asyncio.timeout(self._drain_timeout):
                await self._drain.wait_until_finished(is_busy)
                if mail:  # The hub pushes it for as long as the socket is open.
                    mail.stop()
                    await self._drain.wait_until_finished(lambda: mail.is_busy or is_busy())
        except TimeoutError:
            cause = f"its drain timeout of {self._drain_timeout:g} s passed"
            await self._fail_open_calls(replies, cause)

    async def _fail_open_calls(self, replies: Replies, cause: str) -> None:
        """Tell the callers why their calls end, which closing the socket would not."""
        message = f"The agent stopped before it finished this call, because {cause}"
        if failed := replies.fail_unfinished(ErrorCode.AGENT_OFFLINE, message):
            logger.warning("The agent stops, because %s; failed calls: %d", cause, failed)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_FAILURE_REPORT_TIMEOUT):
                await replies.wait_until_empty()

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
                replica=self._replica,
                max_calls=self._max_calls,
                prefetch=self._prefetch,
                draining=self._drain.requested.is_set(),
                resume_within=self._resume_within,
                features=FEATURES,
            )
            connection = Connection(
                self._login,
                replies,
                self._heartbeat_interval,
                prove,
                self._mail,
                self._notifications,
                self._transfers,
                self._drain,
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


def _check_seconds(name: str, value: object, highest: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value <= highest:
        raise ConfigError(f"{name} must be more than 0 and at most {highest:,} s, not {value!r}")
