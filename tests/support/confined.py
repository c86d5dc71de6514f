"""Hubs that run under a limit of the system's."""

import sys

from testbed.hubs import HubProcess

_WITH_LIMIT = """
import os, resource, sys
resource.setrlimit(getattr(resource, sys.argv[1]), (int(sys.argv[2]), int(sys.argv[3])))
os.execv(sys.argv[4], sys.argv[4:])
"""


def limited_hub(directory, limit, value, hard=None, **settings):
    """Not yet started. `limit` is a name such as RLIMIT_NOFILE."""
    hub = HubProcess(directory, **settings)
    hub.command[:0] = [sys.executable, "-c", _WITH_LIMIT, limit, str(value), str(hard or value)]
    return hub


def store_process(hub):
    """The embedded store, or None while there is none."""
    return next(iter(hub.family()[1:2]), None)
