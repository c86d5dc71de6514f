"""What `roost dev` adds to a hub: an account, an echo agent, and commands to paste."""

import asyncio
import shlex
import shutil
import sys
from pathlib import Path

from roost import Agent, Disconnected, Refused
from roost.api import HubApi
from roost.config import callers_directory, editing_config, home, load_config, write_private
from roost.login import Login, find_hub, is_loopback
from roost_adapters import AdapterOptions
from roost_adapters.connector import Connector
from roost_adapters.echo import EchoAdapter
from roost_cli.account.signin import check_login
from roost_cli.terminal import print_line, print_note

_OWNER = "owner"


async def set_up_dev_hub(url: str, platform_secret: str) -> None:
    token = load_config().tokens.get(url)
    if not token or not await check_login(Login(url, token)):
        token = await _new_token(url, platform_secret)
    with editing_config() as config:
        config.tokens[url] = token
        config.hub = config.hub if config.hub and not is_loopback(config.hub) else url

    connector = Connector(
        EchoAdapter(AdapterOptions(project=Path.cwd(), state=callers_directory("echo")))
    )
    agent = Agent(connector.reply, name="echo", agent_type="echo", url=url, token=token)
    welcome = asyncio.create_task(_print_welcome(agent, url, token))
    try:
        await connector.serve(agent)
    except Disconnected as error:
        print_note(f"The echo agent has stopped: {error}")
    finally:
        welcome.cancel()


async def _new_token(url: str, platform_secret: str) -> str:
    async with HubApi(url, {"X-Platform-Secret": platform_secret}) as api:
        try:
            made = await api.request("POST", "/api/admin/users", {"login": _OWNER})
        except Refused as refused:
            if refused.status != 409:
                raise
            as_owner = {"X-On-Behalf-Of": _OWNER}
            body = {"name": "roost dev"}
            made = await api.request("POST", "/api/settings/cli-tokens", body, headers=as_owner)
    return str(made["token"])


async def _print_welcome(agent: Agent, url: str, token: str) -> None:
    await agent.wait_until_online()
    # curl reads the headers from a file, which keeps the token off the screen and out of `ps`.
    headers = home() / f"dev-headers-{url.rpartition(':')[2]}"
    write_private(headers, f"Authorization: Bearer {token}\nAccept: text/event-stream\n".encode())
    body = '{"task_description": "Hello from curl"}'
    curl = ["curl", "-N", "-H", f"@{headers}", "-d", body, f"{url}/api/agents/{agent.id}/call"]
    call = [_own_command(), "call", "echo", "--task", "Hello from Roost", "--stream"]
    if find_hub() != url:
        call += ["--base-url", url]
    async with HubApi.signed_in(Login(url, token)) as api:
        link = (await api.request("POST", "/api/auth/console-link"))["url"]
    print_line(
        f"\nRoost is running at {url} with an echo agent. In another terminal, try:\n\n"
        f"  {shlex.join(curl)}\n\n  {shlex.join(call)}\n\n"
        f"Or open the console, with this one-time link:\n\n  {link}\n\nCtrl-C stops it."
    )


def _own_command() -> str:
    own, on_path = Path(sys.argv[0]).absolute(), shutil.which("roost")
    return "roost" if on_path and Path(on_path).resolve() == own.resolve() else str(own)
