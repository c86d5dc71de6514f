"""Telling the nodes of a call that one of its questions has been closed."""

import msgspec

from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import Recheck, Refresh


class Audience(msgspec.Struct):
    request_id: str
    host: str
    watchers: str
    """The nodes that have read the call, separated by spaces."""

    def notify(self, bus: Bus, agent_id: str) -> None:
        """The host tells its readers too, but the agent may be between sockets."""
        key = agent_id, self.request_id
        if self.host:
            bus.command_later(self.host, Refresh(key))
        for node in self.watchers.split():
            bus.send(node, Recheck(key))
