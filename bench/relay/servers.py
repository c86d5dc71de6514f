"""The servers under test. Each run gets a fresh one, in a directory of its own."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from bench.relay.jobs import LOOPBACK, Endpoint, Scale
from testbed.hubs import PLATFORM_SECRET, HubProcess
from testbed.processes import Service, accepts_connections, free_port, wait_for
from testbed.stores import StoreProcess

# Lets `python -m bench...` find this checkout from any working directory.
IMPORT_PATH = {"PYTHONPATH": str(Path(__file__).parents[2])}
_SPARE_CONNECTIONS = 1024


class BenchmarkError(Exception):
    """The benchmark cannot run here, or one of its runs failed."""


class Listener(Service):
    """A program that is ready once its port accepts connections."""

    def __init__(self, command: Sequence[str | Path], log: Path, port: int) -> None:
        super().__init__(command, log, IMPORT_PATH)
        self.port = port

    def is_ready(self) -> bool:
        return accepts_connections(self.port)


def connections_needed(scale: Scale) -> int:
    return scale.idle_agents + _SPARE_CONNECTIONS


def find_nginx() -> tuple[str, Path]:
    """The paths of nginx and of its Nchan module."""
    # Debian keeps nginx in /usr/sbin, which is only on root's PATH.
    if nginx := shutil.which("nginx", path=f"{os.environ.get('PATH', '')}:/usr/sbin"):
        build = subprocess.run([nginx, "-V"], capture_output=True, text=True, check=True).stderr
        modules = re.search(r"--modules-path=(\S+)", build)
        if modules and (module := Path(modules[1], "ngx_nchan_module.so")).exists():
            return nginx, module
    raise BenchmarkError("nginx with Nchan is not installed: run `make system-packages`")


@contextlib.contextmanager
def roost(directory: Path, scale: Scale) -> Iterator[Endpoint]:
    with HubProcess(directory, rate_limits="off") as hub:
        yield _hub_endpoint(hub, hub, [hub])


@contextlib.contextmanager
def roost_cross_node(directory: Path, scale: Scale) -> Iterator[Endpoint]:
    with (
        StoreProcess(directory / "store") as store,
        HubProcess(directory / "agents", redis_url=store.url, rate_limits="off") as agents,
        HubProcess(directory / "callers", redis_url=store.url, rate_limits="off") as callers,
    ):
        yield _hub_endpoint(agents, callers, [store, agents, callers])


def _hub_endpoint(agents: HubProcess, callers: HubProcess, parts: Sequence[Service]) -> Endpoint:
    pids = [part.process.pid for part in parts]
    return Endpoint("roost", agents.port, callers.port, pids, agents.create_user(), PLATFORM_SECRET)


@contextlib.contextmanager
def nchan(directory: Path, scale: Scale) -> Iterator[Endpoint]:
    nginx, module = find_nginx()
    port = free_port()
    config = directory / "nginx.conf"
    config.write_text(
        Path(__file__)
        .with_name("nginx.conf")
        .read_text()
        .replace("@module@", str(module))
        .replace("@connections@", str(connections_needed(scale)))
        .replace("@address@", f"{LOOPBACK}:{port}")
    )
    command = [nginx, "-p", str(directory), "-c", str(config), "-e", "stderr"]
    with Listener(command, directory / "nginx.log", port) as server:
        # The master listens before it has a worker, whose memory must be in the first reading.
        wait_for(lambda: server.family()[1:], "nginx's worker")
        yield Endpoint("nchan", port, port, [server.process.pid])


@contextlib.contextmanager
def floor(directory: Path, scale: Scale) -> Iterator[Endpoint]:
    port = free_port()
    command = [sys.executable, "-m", "bench.relay.floor", str(port)]
    with Listener(command, directory / "floor.log", port) as server:
        yield Endpoint("floor", port, port, [server.process.pid])


SERVERS: dict[str, Callable[[Path, Scale], contextlib.AbstractContextManager[Endpoint]]] = {
    "roost": roost,
    "roost-cross-node": roost_cross_node,
    "nchan": nchan,
    "floor": floor,
}
