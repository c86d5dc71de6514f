"""The agent that a command calls, and the login with which it does so."""

import shlex
from dataclasses import dataclass
from functools import partial

from roost import Client, Refused
from roost.api import HubApi, is_temporary
from roost.login import Login
from roost.retries import with_retries
from roost_cli.calls.delegation import current_delegation
from roost_cli.hub_requests import find_agent, login_for, run
from roost_cli.options import DEFAULT_RESUME_TIMEOUT
from roost_cli.terminal import CommandError, one_line, print_note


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


def account_client(base_url: str | None, agent: str | None = None) -> Client:
    """A client for what the whole account has stored. It fails at once if the hub is down."""
    if current_delegation().agent_id:
        raise CommandError(
            "This would reach other callers' calls and files, so it does not run inside an "
            "agent's call (ROOST_AGENT_ID is set); see `roost chat AGENT --list`"
        )
    return make_client(login_for(base_url, agent), resume_timeout=0)


def find_target(
    base_url: str | None,
    agent: str,
    resume_timeout: float = DEFAULT_RESUME_TIMEOUT,
    *,
    to_send: bool = False,
) -> Target:
    """With `to_send`, tell the user first if somebody else could read what they send."""
    login = login_for(base_url, current_delegation().agent_id or agent)
    agent_id = run(_resolve_agent_id(login, agent, to_send, resume_timeout))
    return Target(login, agent_id, base_url, resume_timeout)


async def _resolve_agent_id(login: Login, agent: str, to_send: bool, patience: float) -> str:
    async with HubApi.signed_in(login) as api:
        # Fail at once if the hub is down. Later requests are retried.
        await api.request("GET", "/health")
        agent_id = await find_agent(api, agent)
        if to_send:
            await _note_if_owner_reads(api, agent_id, patience)
        return agent_id


async def _note_if_owner_reads(api: HubApi, agent_id: str, patience: float) -> None:
    try:
        agent = await with_retries(partial(api.request, "GET", f"/api/agents/{agent_id}"), patience)
    except Refused as error:
        if is_temporary(error):
            raise
        return  # The hub is of release 0.1, or it will refuse the call too and say why.
    if agent.get("owner_reads_calls"):
        own_login = (await api.request("GET", "/api/developer/agents"))["author_login"]
        if (owner := agent["author_login"]) != own_login:
            print_note(one_line(f"{owner}, who owns {agent['name']}, can read your calls to it"))
