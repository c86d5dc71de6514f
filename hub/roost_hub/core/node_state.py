"""What a node must know to shut down without failing requests."""

from roost_hub.core.errors import Refusal
from roost_protocol.codes import ErrorCode


class NodeState:
    def __init__(self) -> None:
        self.draining = False
        self.requests_in_progress = 0

    def refuse_if_draining(self) -> None:
        if self.draining:
            raise Refusal(ErrorCode.AGENT_UNAVAILABLE, "This node is shutting down", retry_after=1)
