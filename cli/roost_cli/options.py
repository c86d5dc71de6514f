"""Options and plumbing that several commands share."""

from collections.abc import Awaitable, Callable, Coroutine
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

if TYPE_CHECKING:
    from roost.api import HubApi

T = TypeVar("T")

BaseUrl = Annotated[
    str | None,
    typer.Option("--base-url", help="The hub. Default: ROOST_URL, then the saved login."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
DataDir = Annotated[
    str | None, typer.Option(help="Where the hub keeps its data. Default: $ROOST_HOME/hub.")
]


def run(work: Coroutine[Any, Any, T]) -> T:
    """Run a command's work; after a signal, let it clean up and exit as shells expect."""
    from roost.signals import Stopped, run_until_signalled

    try:
        return run_until_signalled(work)
    except Stopped as stopped:
        raise typer.Exit(128 + stopped.signal_number) from None


def with_hub(base_url: str | None, work: Callable[["HubApi"], Awaitable[T]]) -> T:
    """Run `work` as the signed-in user."""
    from roost.api import HubApi
    from roost.login import find_login

    async def signed_in() -> T:
        async with HubApi.signed_in(find_login(base_url)) as api:
            return await work(api)

    return run(signed_in())
