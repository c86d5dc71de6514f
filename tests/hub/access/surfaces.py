"""Every way into the hub, read from its code, by the name that it has in the table."""

import inspect
import re
from typing import get_args

from roost_hub.api import routes as api
from roost_hub.api.a2a import routes as a2a
from roost_hub.console import routes as console
from roost_protocol.frames import AgentFrame
from roost_protocol.nip import frames as nip

ENDPOINTS = {
    f"{prefix}{each.method} {each.path}": each
    for prefix, endpoints in [
        ("", [*api.ENDPOINTS, *api.BOARD_FALLBACK, *api.FALLBACK]),
        ("console ", [*console.ENDPOINTS, *console.FALLBACK]),
    ]
    for each in endpoints
}
# No table lists the methods, so this takes every string that is spelled like one.
A2A_METHODS = {
    f"a2a {name}" for name in re.findall(r'"((?:[A-Z][a-z]+){2,})"', inspect.getsource(a2a))
}
FRAMES = {f"frame {each.__struct_config__.tag}" for each in get_args(AgentFrame)}
# A document with no frame type, such as a CRL, cannot be sent on a socket.
NIP_FRAMES = {
    f"nip {name}"
    for name, each in inspect.getmembers(nip, inspect.isclass)
    if issubclass(each, nip.Frame) and getattr(each, "type", None)
}
SURFACES = {*ENDPOINTS, *A2A_METHODS, *FRAMES, *NIP_FRAMES}


def surface_of(row):
    """A row's name is that of its surface, followed by ` | ` and a case if there are several."""
    return row.partition(" | ")[0]


def case_of(row):
    return row.partition(" | ")[2]


def endpoint_of(row):
    """The route or page that serves a row. None for a socket's frames."""
    surface = surface_of(row)
    return ENDPOINTS.get("POST /a2a/{agent_id}" if surface in A2A_METHODS else surface)
