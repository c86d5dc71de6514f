"""Being an agent."""

import asyncio
import contextlib
import itertools
import logging
import secrets
from collections.abc import Sequence

from roost.api import HubApi
from roost.backoff import Backoff
from roost.client import Client
from roost.connection import Connection
from roost.directory import ensure_agent
from roost.errors import ConfigError, Unreachable
from roost.login import find_login
from roost.replies import Replies
from roost.request import Handler, Recipient
from roost.signals import Stopped, run_until_signalled
from roost_protocol.frames import Register
from roost_protocol.ids import parse_uuid

logger = logging.getLogger(__name__)


class Agent:
    """Answers calls with `handler`, an async generator that takes a Request and yields text.

    Give an `agent_id`, or the `name` of one of your agents, which is created if need be. `url`
    and `token` default to `ROOST_URL` and `ROOST_TOKEN`, then to the saved login.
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
    ) -> None:
        self.id = parse_uuid(agent_id or "")
        """Known once the agent has been online."""
        if not self.id and (agent_id or not name):
            raise ConfigError("An agent needs a name, or an agent id that is a UUID")
        self._handler = handler
        self._name = name or ""
        self._login = find_login(url, token)
        self._type = agent_type
        self._capabilities = tuple(capabilities)
        self._heartbeat_interval = heartbeat_interval
        self._online = asyncio.Event()

    def run(self) -> None:
        """`serve` until Ctrl-C or SIGTERM."""
        with contextlib.suppress(Stopped):
            run_until_signalled(self.serve())

    async def serve(self) -> None:
        """Stay connected until cancelled, redialling and resuming replies when the link drops.

        Raises Unreachable if the very first attempt fails, Refused if the hub rejects the token,
        and Disconnected if the agent is revoked or another process takes its place.
        """
        if not self.id:
            async with HubApi.signed_in(self._login) as api:
                self.id = await ensure_agent(api, self._name, self._type)
        async with Client(self._login.url, self._login.token) as client:
            replies = Replies(self._handler, Recipient(self.id, client))
            try:
                await self._stay_connected(self.id, replies)
            finally:
                await replies.close()

    @property
    def is_online(self) -> bool:
        return self._online.is_set()

    async def wait_until_online(self) -> None:
        await self._online.wait()

    async def _stay_connected(self, agent_id: str, replies: Replies) -> None:
        instance_id, backoff, ever_reached = secrets.token_hex(16), Backoff(), False

        def on_online() -> None:
            logger.info("Connected to %s as agent %s", self._login.url, agent_id)
            backoff.reset()
            self._online.set()

        for attempt in itertools.count(1):
            register = Register(
                agent_id=agent_id,
                token=self._login.token,
                bridge_version="3",
                agent_type=self._type,
                capabilities=self._capabilities,
                instance_id=instance_id,
                resume=replies.held_ids(),
                attempt=attempt,
            )
            connection = Connection(self._login, replies, self._heartbeat_interval)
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
