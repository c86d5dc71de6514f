"""Calling agents."""

import asyncio
import uuid
from collections.abc import Iterable
from typing import Self

from roost.api import HubApi
from roost.call import Call, CallParams
from roost.delegation import NOT_DELEGATED, Delegation
from roost.directory import resolve_agent
from roost.files.archives import PathLike, Progress, no_progress
from roost.files.calling import Transfer, upload
from roost.login import find_login


class Client:
    """A connection to a hub. Use it in `async with`, or call `close`.

    `url` and `token` default to `ROOST_URL` and `ROOST_TOKEN`, then to the saved login. A stream
    that is cut, or silent for `silence` seconds, is resumed for up to `resume_timeout` seconds.
    """

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        resume_timeout: float = 60,
        silence: float = 40,
    ) -> None:
        self._api = HubApi.signed_in(find_login(url, token))
        self._resume_timeout = resume_timeout
        self._silence = silence
        self._open_calls: set[Call] = set()

    def call(
        self,
        agent: str,
        task: str,
        *,
        session_key: str | None = None,
        request_id: str | None = None,
        with_files: bool = False,
    ) -> Call:
        """Call `agent`, which is an id or a name. Nothing is sent until the call is iterated.

        Repeating a `request_id` with the same task returns that call's reply without running it
        again.
        """
        request_id = request_id or str(uuid.uuid4())
        return self._make_call(
            CallParams(agent, task, request_id, session_key, with_files=with_files)
        )

    async def upload(
        self, agent: str, *paths: PathLike, progress: Progress = no_progress
    ) -> Transfer:
        """Send files or folders to `agent` for your later calls, and wait until it checks them."""
        return await self._upload(agent, paths, progress, NOT_DELEGATED)

    async def _upload(
        self,
        agent: str,
        paths: Iterable[PathLike],
        progress: Progress,
        delegation: Delegation,
    ) -> Transfer:
        agent_id = await resolve_agent(self._api, agent)
        return await upload(self._api, agent_id, paths, progress, delegation=delegation)

    def _make_call(self, params: CallParams) -> Call:
        return Call(
            self._api,
            params,
            resume_timeout=self._resume_timeout,
            silence=self._silence,
            open_calls=self._open_calls,
        )

    async def close(self) -> None:
        """Cancel the calls that are still open."""
        await asyncio.gather(*(call._abandon() for call in list(self._open_calls)))
        await self._api.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
