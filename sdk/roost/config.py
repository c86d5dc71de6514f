"""The file in `ROOST_HOME` that stores logins, local agents and their limits."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from filelock import FileLock

from roost.errors import ConfigError
from roost_protocol.documents import JSON, InvalidDocument

FORMAT_VERSION = 1
"""This also versions the data in `ROOST_HOME` that has no version, such as callers' folders."""


class SavedAgent(msgspec.Struct, omit_defaults=True):
    id: str
    hub: str
    type: str
    project: str
    command: str | None = None
    token: str | None = None
    """The agent's own key, from a ticket. Without one, the agent uses the saved login."""
    allow: Literal["read", "edit", "all"] = "read"
    sandbox: bool | None = None
    """None means the default for the agent's type."""
    model: str | None = None
    variables: tuple[str, ...] = ()
    readable: tuple[str, ...] = ()
    attachment_networks: tuple[str, ...] = ()
    idle_timeout: float | None = None
    gateway_url: str | None = None
    gateway_token: str | None = None
    replica: bool = False
    max_calls: int | None = None
    resume_within: float | None = None
    drain_timeout: float | None = None


class QueueLimits(msgspec.Struct, frozen=True, omit_defaults=True):
    """Limits that apply to all local agents together."""

    max_active_requests: Annotated[int, msgspec.Meta(ge=1, le=10_000)] = 10
    queue_wait_timeout_ms: Annotated[int, msgspec.Meta(ge=1, le=86_400_000)] = 600_000
    queue_max_length: Annotated[int, msgspec.Meta(ge=0, le=100_000)] = 1000


class Config(msgspec.Struct):
    version: int = FORMAT_VERSION
    hub: str | None = None
    """The hub to use when none is named."""
    tokens: dict[str, str] = msgspec.field(default_factory=dict)
    """The tokens by hub URL, so that each is sent only to the hub that issued it."""
    agents: dict[str, SavedAgent] = msgspec.field(default_factory=dict)
    runtime: QueueLimits = QueueLimits()


def home() -> Path:
    return Path(os.environ.get("ROOST_HOME", "").strip() or "~/.roost").expanduser().absolute()


def callers_directory(agent_id: str) -> Path:
    """Return the folder for the workspaces and conversations of a local agent's callers."""
    return home() / "callers" / agent_id


def load_config() -> Config:
    path = home() / "config.json"
    try:
        refuse_newer(path, data := path.read_bytes(), FORMAT_VERSION)
        return JSON.decode(data, Config)
    except FileNotFoundError:
        return Config()
    except (OSError, InvalidDocument) as error:
        raise ConfigError(f"{path} cannot be read ({error}); repair or delete it") from None


def refuse_newer(path: object, data: bytes, known: int, field: str = "version") -> None:
    """Raise ConfigError if a newer Roost wrote the file.

    Call this before decoding, which would report a newer format as a damaged file.
    """
    with contextlib.suppress(InvalidDocument):
        found = JSON.decode(data, dict[str, object]).get(field)
        if isinstance(found, int) and found > known:
            raise ConfigError(f"{path} was written by a newer Roost; upgrade this one")


@contextlib.contextmanager
def editing_config() -> Iterator[Config]:
    """Lock and load the config, and save it on exit. An unreadable file is left unchanged."""
    home().mkdir(mode=0o700, parents=True, exist_ok=True)
    with FileLock(home() / "config.lock"):
        config = load_config()
        yield config
        write_private(home() / "config.json", msgspec.json.format(JSON.encode(config)) + b"\n")


def write_private(path: Path, data: bytes) -> None:
    """Replace a file atomically, with permissions for its owner only."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.touch(mode=0o600)
    with draft.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
