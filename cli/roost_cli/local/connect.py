"""The command that puts an agent program on the hub."""

from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Option

from roost_cli.hub_requests import run
from roost_cli.local.commands import restart

app = typer.Typer()

_TYPES = "claude, codex, gemini, acp, openclaw, command or echo. Naming one resets the options."


@app.command()
def connect(
    agent_type: Annotated[str | None, typer.Argument(metavar="[TYPE]", help=_TYPES)] = None,
    name: Annotated[
        str | None, Option(help="The agent, created if it is new. Default: its type.")
    ] = None,
    agent_id: Annotated[str | None, Option(help="The agent, by id.")] = None,
    setup: Annotated[
        str | None,
        Option(metavar="URL", help="The agent, by ticket. It then runs in the background."),
    ] = None,
    foreground: Annotated[
        bool, Option("--foreground", help="Do not detach after --setup.")
    ] = False,
    project: Annotated[
        Path | None,
        Option(
            help="What each caller gets a copy of. Default: a new, empty folder.",
            exists=True,
            file_okay=False,
        ),
    ] = None,
    allow: Annotated[
        Literal["read", "edit", "all"] | None,
        Option(help="Let it read that copy (the default), edit it, or run commands too."),
    ] = None,
    sandbox: Annotated[
        bool | None, Option(help="Default: on for claude, codex, gemini and acp.")
    ] = None,
    command: Annotated[
        str | None, Option(help="What command or acp runs; for other types, the program's path.")
    ] = None,
    model: Annotated[str | None, Option(help="For claude, codex and gemini.")] = None,
    variables: Annotated[
        list[str] | None, Option("--env", metavar="NAME", help="Pass it this variable too.")
    ] = None,
    readable: Annotated[
        list[Path] | None, Option("--read", exists=True, help="Let it read this path too.")
    ] = None,
    attachment_networks: Annotated[
        list[str] | None,
        Option("--attachments-from", metavar="CIDR", help="Fetch from this private network too."),
    ] = None,
    idle_timeout: Annotated[
        float | None, Option(min=1, help="Seconds of silence before a call fails. Default: 1800.")
    ] = None,
    replica: Annotated[
        bool | None, Option(help="Share the agent's calls with its other replicas.")
    ] = None,
    max_calls: Annotated[
        int | None,
        Option(metavar="N", help="How many calls the hub sends here at once. Default: no limit."),
    ] = None,
    resume_within: Annotated[
        str | None,
        Option(metavar="TIME", help="How long its async calls wait after a drop, such as 8h."),
    ] = None,
    drain_timeout: Annotated[
        str | None,
        Option(metavar="TIME", help="How long a stopped replica may finish calls. Default: 5m."),
    ] = None,
    gateway_url: Annotated[str | None, Option(help="OpenClaw's. Default: from its config.")] = None,
    gateway_token: Annotated[
        str | None, Option(help="OpenClaw's, or - to read it from stdin. Default: from its config.")
    ] = None,
    base_url: Annotated[
        str | None,
        Option(
            "--base-url", "--bridge-url", help="The hub. Default: ROOST_URL, then the saved login."
        ),
    ] = None,
) -> None:
    """Connect an agent and answer its calls. With no arguments, reconnect the last one."""
    from roost_cli.local.connect_options import ConnectOptions, checked_options
    from roost_cli.local.connect_setup import prepare
    from roost_cli.local.runner import run_connector

    overrides = checked_options(
        project=project,
        allow=allow,
        sandbox=sandbox,
        command=command,
        model=model,
        variables=variables,
        readable=readable,
        attachment_networks=attachment_networks,
        idle_timeout=idle_timeout,
        replica=replica,
        max_calls=max_calls,
        resume_within=resume_within,
        drain_timeout=drain_timeout,
        gateway_url=gateway_url,
        gateway_token=gateway_token,
    )
    local_name, saved = run(
        prepare(ConnectOptions(agent_type, name, agent_id, setup, base_url, overrides))
    )
    if setup and not foreground:
        restart(local_name)
    else:
        run_connector(local_name, saved, in_background=False)
