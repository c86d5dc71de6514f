"""Getting a key and saving it."""

import asyncio
import platform
import sys
from importlib.metadata import version

from roost import Refused, RoostError
from roost.api import HubApi, is_temporary
from roost.config import editing_config, load_config
from roost.login import Login, clean_secret, find_hub
from roost_cli.agent_fields import describe_account
from roost_cli.terminal import CommandError, print_note
from roost_protocol.codes import ErrorCode
from roost_protocol.text import decode_saved_text

_SLOW_DOWN_SECONDS = 5


async def sign_in(base_url: str | None, token: str | None, *, force: bool) -> None:
    url = find_hub(base_url)
    if token is None and not force:
        saved = load_config().tokens.get(url)
        if saved and (name := await check_login(Login(url, saved))):
            save_login(Login(url, saved))
            print_note(f"Already signed in to {url} as {name}; --force signs in again")
            return
    if token is None:
        token = await _device_login(url)
    login = Login(url, read_secret_option(token))
    if not (name := await check_login(login)):
        raise CommandError(f"{url} did not accept the token; check it, or ask for a new one")
    save_login(login)
    print_note(f"Signed in to {url} as {name}")


async def check_login(login: Login) -> str | None:
    """Return a description of the token's account, or None if the hub rejects the token."""
    async with HubApi.signed_in(login) as api:
        try:
            return describe_account(await api.request("GET", "/api/developer/agents"))
        except Refused as refused:
            if refused.status != 401:
                raise
            return None


def save_login(login: Login) -> None:
    with editing_config() as config:
        config.hub, config.tokens[login.url] = login.url, login.token


async def save_login_if_first(login: Login) -> bool:
    """Save a newly issued key as the login, unless the hub already has a working one.

    Returns whether this key is now the saved login.
    """
    saved = load_config().tokens.get(login.url)
    is_rejected = saved and not await check_login(Login(login.url, saved))
    with editing_config() as config:
        if is_rejected:
            config.tokens.pop(login.url, None)
        config.hub = config.hub if config.hub in config.tokens else login.url
        return config.tokens.setdefault(login.url, login.token) == login.token


async def _device_login(url: str) -> str:
    device = {"device_name": platform.node()[:200], "os": sys.platform, "version": version("roost")}
    async with HubApi(url, {}) as api:
        codes = await api.request("POST", "/api/auth/device", {"client_info": device})
        print_note(f"Where you are signed in, run: roost login --approve {codes['user_code']}")
        print_note(f"or open {codes['verification_uri_complete']}\nWaiting for approval...")
        try:
            async with asyncio.timeout(codes["expires_in"]):
                return await _poll(api, codes["device_code"], codes["interval"])
        except TimeoutError:
            raise CommandError(
                "The login was not approved in time; run `roost login` again"
            ) from None


async def _poll(api: HubApi, device_code: str, interval: float) -> str:
    while True:
        await asyncio.sleep(interval)
        try:
            answer = await api.request(
                "POST", "/api/auth/device/token", {"device_code": device_code}
            )
            return str(answer["access_token"])
        except RoostError as error:
            if error.code == ErrorCode.SLOW_DOWN:
                interval += _SLOW_DOWN_SECONDS
            elif error.code != ErrorCode.AUTHORIZATION_PENDING and not is_temporary(error):
                raise


def read_secret_option(flag: str) -> str:
    try:
        return clean_secret(decode_saved_text(sys.stdin.buffer.read()) if flag == "-" else flag)
    except UnicodeError:
        raise CommandError("The token on stdin is not text; paste it again") from None
