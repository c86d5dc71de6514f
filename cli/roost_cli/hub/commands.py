"""Commands that run a hub."""

import contextlib
import os
from collections.abc import Iterator
from typing import Annotated

import typer

from roost_cli.options import DataDir
from roost_cli.terminal import CommandError

app = typer.Typer()

Port = Annotated[int | None, typer.Option(help="Default: PORT, then 8787.")]

_DEV_LOG_SETTINGS = {"ROOST_LOG_FORMAT": "text", "ROOST_LOG_REQUESTS": "off"}


@contextlib.contextmanager
def hub_errors() -> Iterator[None]:
    from roost_hub.core.errors import StartupError

    try:
        yield
    except StartupError as error:
        raise CommandError(str(error)) from None


@app.command()
def dev(port: Port = None, data_dir: DataDir = None) -> None:
    """Run a hub on this machine with an account and an echo agent, ready to call."""
    from roost_cli.hub.dev_setup import set_up_dev_hub
    from roost_hub.core.settings import Settings
    from roost_hub.server.serve import serve

    with hub_errors():
        environ = {**_DEV_LOG_SETTINGS, **os.environ}
        settings = Settings.load(environ, host="127.0.0.1", port=port, data_dir=data_dir, workers=1)
        serve(settings, set_up_dev_hub)


@app.command()
def serve(
    host: Annotated[str | None, typer.Option(help="Default: 127.0.0.1.")] = None,
    port: Port = None,
    data_dir: DataDir = None,
    redis_url: Annotated[
        str | None,
        typer.Option(help="Default: REDIS_URL, the place for a password; then an embedded store."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Processes to serve with. Default: 1.")
    ] = None,
) -> None:
    """Run the hub."""
    from roost_hub.core.settings import Settings
    from roost_hub.server.serve import serve

    with hub_errors():
        settings = Settings.load(
            host=host, port=port, data_dir=data_dir, redis_url=redis_url, workers=workers
        )
        serve(settings)
