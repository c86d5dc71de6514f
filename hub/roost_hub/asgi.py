"""The hub for any ASGI server: `uvicorn --factory roost_hub.asgi:create_app`."""

import contextlib
from collections.abc import AsyncIterator

from starlette.applications import Starlette

from roost_hub.app import build_app
from roost_hub.core.logs import set_up_logging
from roost_hub.core.settings import Settings
from roost_hub.server.drain import Drainer
from roost_hub.server.hub import Hub
from roost_hub.server.provisioning import provisioned


def create_app() -> Starlette:
    """Takes its settings from the environment."""
    settings = Settings.load()
    set_up_logging(settings)

    @contextlib.asynccontextmanager
    async def run_hub() -> AsyncIterator[Hub]:
        with provisioned(settings) as complete:
            hub = Hub(complete)
            async with hub.running():
                yield hub
                await Drainer(hub, seconds=0).run()

    return build_app(settings, run_hub)
