"""Running a hub from start to stop."""

import logging
import signal
import socket
from collections.abc import Awaitable, Callable

import uvloop

from roost_hub.core.clock import to_ms
from roost_hub.core.errors import StartupError
from roost_hub.core.settings import Settings
from roost_hub.server.data_dir import DataDir
from roost_hub.server.node import BACKLOG, Node
from roost_hub.server.process import prepare_process
from roost_hub.server.provisioning import provisioned
from roost_hub.server.workers import supervise

logger = logging.getLogger(__name__)

_LOOPBACK_FOR_WILDCARD = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def serve(
    settings: Settings, companion: Callable[[str, str], Awaitable[None]] | None = None
) -> None:
    """Returns after a signal and the drain. Raises StartupError.

    `companion` runs beside a lone worker, and is given the hub's URL and platform secret.
    """
    prepare_process(settings)
    # Until the server installs its handlers, SIGTERM must also unwind and stop the embedded store.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with _listen(settings) as listener, provisioned(settings) as complete:
        url = _local_url(listener)

        def announce() -> None:
            if not settings.platform_secret:
                try:
                    DataDir(settings.data_dir).write_address(url)
                except OSError as error:  # On a full disk, the hub can still serve reads.
                    logger.warning("The hub's address was not saved for `roost admin`: %s", error)
            logger.info("Roost is listening on %s", url)

        async def accompany() -> None:
            announce()
            if companion:
                await companion(url, complete.platform_secret)

        async def run_node() -> None:
            await Node(complete, accompany).run_on(listener)

        if settings.workers > 1:
            supervise(complete, listener, announce)
        else:
            uvloop.run(run_node())


def _listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server(
            (settings.host, settings.port), family=family, backlog=BACKLOG
        )
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        where = f"{settings.host}:{settings.port}"
        raise StartupError(f"Cannot listen on {where}: {cause}; try --host or --port") from None
    if option := getattr(socket, "TCP_USER_TIMEOUT", None):
        # Drop a connection whose peer never acknowledges the last bytes, or closing it would hang.
        timeout = min(to_ms(2 * settings.reader_stall), 2**31 - 1)
        listener.setsockopt(socket.IPPROTO_TCP, option, timeout)
    return listener


def _local_url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = _LOOPBACK_FOR_WILDCARD.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
