"""Synchronous helpers that send requests to a hub. The SDK is imported on first use."""

from collections.abc import Awaitable, Callable, Coroutine
from typing import TYPE_CHECKING, Any, TypeVar

import typer

if TYPE_CHECKING:
    from roost.api import HubApi
    from roost.login import Login

T = TypeVar("T")

_PAGE = 100


def run(work: Coroutine[Any, Any, T]) -> T:
    """Run a coroutine. On a signal, let it clean up, and exit with 128 plus the signal's number."""
    from roost.signals import Stopped, run_until_signalled

    try:
        return run_until_signalled(work)
    except Stopped as stopped:
        raise typer.Exit(128 + stopped.signal_number) from None


def request(
    base_url: str | None,
    method: str,
    path: str,
    body: object = None,
    query: dict[str, Any] | None = None,
) -> Any:
    """Send one request as the signed-in user."""
    return with_hub(base_url, lambda api: api.request(method, path, body, query=query))


def request_for_agent(
    agent: str,
    base_url: str | None,
    method: str,
    path: str,
    body: object = None,
    headers: dict[str, str] | None = None,
) -> Any:
    """Send one request as the signed-in user, replacing `{id}` in `path` with the agent's id."""

    async def work(api: "HubApi") -> Any:
        agent_id = await find_agent(api, agent, own_only=path.startswith("/api/developer"))
        return await api.request(method, path.replace("{id}", agent_id), body, headers=headers)

    return with_hub(base_url, work, agent)


def request_optional_auth(
    url: str, method: str, path: str, body: object = None, query: dict[str, Any] | None = None
) -> Any:
    """Send one request as the signed-in user, or anonymously if nobody is signed in."""
    from roost.api import HubApi
    from roost.login import find_login, find_token

    async def work() -> Any:
        async with HubApi.signed_in(find_login(url)) if find_token(url) else HubApi(url, {}) as api:
            return await api.request(method, path, body, query=query)

    return run(work())


def with_hub(
    base_url: str | None, work: Callable[["HubApi"], Awaitable[T]], agent: str | None = None
) -> T:
    """Run `work` as the signed-in user."""
    from roost.api import HubApi

    async def signed_in() -> T:
        async with HubApi.signed_in(login_for(base_url, agent)) as api:
            return await work(api)

    return run(signed_in())


def login_for(base_url: str | None, agent: str | None = None) -> "Login":
    """Return the login to use for a request about `agent`.

    A key from a connect ticket acts for only one agent. If the saved login is such a key, prefer
    the key from `agent`'s own ticket.
    """
    from roost.config import load_config
    from roost.login import Login, find_login

    login, wanted = find_login(base_url), (agent or "").strip().lower()
    keys = {
        handle: saved.token
        for name, saved in load_config().agents.items()
        for handle in (name, saved.id)
        if saved.token and saved.hub == login.url
    }
    return (
        Login(login.url, keys.get(wanted, login.token)) if login.token in keys.values() else login
    )


async def find_agent(api: "HubApi", name: str, *, own_only: bool = False) -> str:
    from roost.config import load_config
    from roost.directory import resolve_agent

    saved = load_config().agents.get(name.strip().lower())
    if saved and saved.hub == api.url:
        return saved.id
    return await resolve_agent(api, name, own_only=own_only)


def fetch_all_pages(fetch: Callable[[str], list[T]]) -> list[T]:
    """Fetch every page of a list. `fetch` takes the query string for one page."""
    found: list[T] = []
    while len(page := fetch(f"limit={_PAGE}&offset={len(found)}")) == _PAGE:
        found += page
    return found + page


def quote_segment(text: str) -> str:
    from urllib.parse import quote

    return quote(text.strip(), safe="")
