"""An instance: one process of an agent, as the store records it."""

import msgspec


class Instance(msgspec.Struct, kw_only=True, gc=False):
    id: str
    node: str
    """Where its socket is. In the store it is empty while the instance is awaited."""
    resumes: bool
    """Whether its calls outlive its socket."""
    attempt: int
    """Which of its logins this is, if it counts them."""
    version: int
    user_id: str
    own_key: bool
    """Whether it logged in with a key for this agent alone."""
    token_hash: str
    agent_type: str
    capabilities_json: str
    connected_at: int
    last_heartbeat: int
    active_sessions: int = 0
    report_status: bool = False
    replica: bool = False
    max_calls: int = 0
    """0 if it has no limit of its own."""
    prefetch: int = 0
    resume_within_ms: int = 0
    draining: bool = False
    conn: int = 0
    """The number of its socket. It grows with each of the agent's logins."""
    position: int = 0
    """That of the last call: in the store the last one given to it, on its node the last begun."""
    expected_until: int = 0
    """While it is awaited, the end of its grace; 0 once the reaper has seen that pass."""

    @property
    def capabilities(self) -> list[str]:
        return msgspec.json.decode(self.capabilities_json, type=list[str])

    def replaces(self, other: "Instance") -> bool:
        can_coexist = self.replica and other.replica and self.id != other.id
        return self.conn > other.conn and not can_coexist


class Progress(msgspec.Struct, frozen=True, kw_only=True):
    """Where a running call stands, for the node that is to host it."""

    request_id: str
    ref: str
    session_id: str
    caller_id: str
    detached: bool
    in_session: bool
    interactive: bool
    position: int
    """Its place among the calls of its instance."""
    seq: int = 0
    size: int = 0
    held: int = 0
    """The code of half a character that is waiting for the next chunk, or 0."""
    watchers: str = ""
    question_ids: tuple[str, ...] = ()
