"""The adapters, by the name that `roost connect` takes."""

from importlib.metadata import entry_points

from roost import ConfigError
from roost_adapters.interface import Adapter, AdapterOptions

ENTRY_POINT_GROUP = "roost.adapters"


def load_adapter(name: str, options: AdapterOptions) -> Adapter:
    """An adapter that is ready to run. Raises ConfigError."""
    known = entry_points(group=ENTRY_POINT_GROUP)
    if name not in known.names:
        raise ConfigError(f"There is no agent type {name!r}; use {', '.join(sorted(known.names))}")
    adapter: Adapter = known[name].load()(options)
    adapter.check_available()
    return adapter
