"""The hub for any ASGI server: `uvicorn --factory roost_hub.asgi:create_app`."""

import contextlib
from collections.abc import AsyncIterator

from starlette.applications import Starlette

from roost_hub.app import build_app
from roost_hub.core.logs import set_up_logging
from roost_hub.core.settings import Settings
from roost_hub.server.drain import Drainer
from roost_hub.server.lifecycle import running_hub
from roost_hub.server.provisioning import provisioned
from roost_hub.web.services import Services


def create_app() -> Starlette:
    """Takes its settings from the environment."""
    settings = Settings.load()
    set_up_logging(settings)

    @contextlib.asynccontextmanager
    async def run_hub() -> AsyncIterator[Services]:
        with provisioned(settings) as complete:
            async with running_hub(complete) as services:
                yield services
                await Drainer(services, seconds=0).run()

    return build_app(settings, run_hub)
