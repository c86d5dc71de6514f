"""The connector, which runs an agent program on a hub, and an adapter for each program.

Only the adapter interface exported below is public API. It is described in docs/guides/adapters.md.
"""

from roost_adapters.interface import Adapter, AdapterOptions, Session

__all__ = ["Adapter", "AdapterOptions", "Session"]
