"""An agent's instances, as the routes that describe an agent show them."""

from typing import Self

import msgspec

from roost_hub.agents.presence import InstanceLoad
from roost_hub.core.clock import iso


class InstanceView(msgspec.Struct):
    instance_id: str
    connected_at: str
    last_heartbeat: str
    active_sessions: int
    open_calls: int
    max_calls: int | None
    replica: bool
    draining: bool

    @classmethod
    def of(cls, load: InstanceLoad) -> Self:
        instance = load.instance
        return cls(
            instance_id=instance.id,
            connected_at=iso(instance.connected_at),
            last_heartbeat=iso(instance.last_heartbeat),
            active_sessions=instance.active_sessions,
            open_calls=load.open_calls,
            max_calls=instance.max_calls or None,
            replica=instance.replica,
            draining=instance.draining,
        )
