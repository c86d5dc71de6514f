"""Finds an adapter by the type name that `roost connect` takes."""

from importlib.metadata import entry_points

from roost import ConfigError
from roost_adapters.interface import Adapter, AdapterOptions

ENTRY_POINT_GROUP = "roost.adapters"


def has_adapter(name: str) -> bool:
    return name in entry_points(group=ENTRY_POINT_GROUP).names


def load_adapter(name: str, options: AdapterOptions) -> Adapter:
    """Create an adapter. Raises ConfigError if the type is unknown or lacks a requested sandbox."""
    known = entry_points(group=ENTRY_POINT_GROUP)
    if name not in known.names:
        raise ConfigError(f"There is no agent type {name!r}; use {', '.join(sorted(known.names))}")
    adapter: Adapter = known[name].load()(options)
    if options.sandbox and not adapter.has_sandbox:
        raise ConfigError(f"The {name} type cannot be put in the sandbox; pass --no-sandbox")
    return adapter
