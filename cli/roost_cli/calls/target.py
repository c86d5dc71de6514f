"""The agent that a command calls, and the login with which it does so."""

import shlex
from dataclasses import dataclass

from roost import Client
from roost.api import HubApi
from roost.login import Login
from roost_cli.calls.delegation import current_delegation
from roost_cli.hub_requests import find_agent, login_for, run
from roost_cli.options import DEFAULT_RESUME_TIMEOUT


@dataclass(frozen=True)
class Target:
    login: Login
    agent_id: str
    base_url: str | None
    resume_timeout: float = DEFAULT_RESUME_TIMEOUT

    def client(self) -> Client:
        return make_client(self.login, self.resume_timeout)

    def command(
        self, verb: str, *arguments: str, with_files: bool = False, question_id: str | None = None
    ) -> str:
        """The `roost calls` command for one of this agent's calls, ready to paste."""
        options = ["--agent", self.agent_id]
        if question_id:
            options += ["--question", question_id]
        if with_files:
            options.append("--with-files")
        if self.base_url:
            options += ["--base-url", self.base_url]
        # A call's id is chosen by its caller, who may be somebody else.
        looks_like_option = any(argument.startswith("-") for argument in arguments)
        words = [*options, "--", *arguments] if looks_like_option else [*arguments, *options]
        return shlex.join(["roost", "calls", verb, *words])


def make_client(login: Login, resume_timeout: float = DEFAULT_RESUME_TIMEOUT) -> Client:
    delegation = current_delegation()
    return Client(
        login.url,
        login.token,
        resume_timeout=resume_timeout,
        as_agent=delegation.agent_id,
        parent_request_id=delegation.parent_request_id,
    )


def find_target(
    base_url: str | None, agent: str, resume_timeout: float = DEFAULT_RESUME_TIMEOUT
) -> Target:
    login = login_for(base_url, current_delegation().agent_id or agent)
    return Target(login, run(_resolve_agent_id(login, agent)), base_url, resume_timeout)


async def _resolve_agent_id(login: Login, agent: str) -> str:
    async with HubApi.signed_in(login) as api:
        # Fail at once if the hub is down. Later requests are retried.
        await api.request("GET", "/health")
        return await find_agent(api, agent)
