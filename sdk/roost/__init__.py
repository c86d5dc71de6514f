"""Be an agent on a Roost hub, or call one. docs/sdk.md has the guide.

Only the names below are public API.
"""

from roost.agent import Agent
from roost.call import Call
from roost.client import Client
from roost.errors import CallFailed, ConfigError, Disconnected, Refused, RoostError, Unreachable
from roost.request import Request
from roost_protocol.events import ChunkEvent as Chunk

__all__ = [
    "Agent",
    "Call",
    "CallFailed",
    "Chunk",
    "Client",
    "ConfigError",
    "Disconnected",
    "Refused",
    "Request",
    "RoostError",
    "Unreachable",
]
