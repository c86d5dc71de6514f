"""Partitions, which keep the sessions and workspaces of different callers apart.

Rights come from the credential. The partition comes from the chain of callers:

- A person, or the platform, has its caller id.
- An agent has its own id, combined with the partition of the parent call that it names. So each
  user who calls the agent has a workspace of their own at the agents behind it, and none has the
  owner's. A parent is never inferred.
- An `end_user` label is combined with the partition that the call would have had.
"""

import hashlib
from typing import NamedTuple

import orjson

from roost_hub.accounts.principal import Principal, agent_caller_id
from roost_hub.calls.model import CallerIds
from roost_hub.calls.records import CallRecords


class Chain(NamedTuple):
    """Where a call stands among the calls that led to it."""

    caller: CallerIds
    depth: int
    origin_user_id: str | None
    """Who began the chain. None if the platform did, or if the parent is not on record."""
    parent_id: str | None = None
    """Set only if the parent is on record."""


class Partitions:
    def __init__(self, records: CallRecords) -> None:
        self._records = records

    async def chain_of(self, who: Principal, parent_id: str | None, end_user: str | None) -> Chain:
        partition = caller_id = who.require_caller_id()
        depth, origin, known_parent = 0, who.user_id or None, None
        if who.agent_id:
            parent = await self._records.parent(who.agent_id, parent_id)
            partition, depth = agent_caller_id(who.agent_id), parent.depth + 1
            if parent_id:
                origin = parent.origin_user_id or None
                known_parent = parent_id if parent.partition else None
                # A parent that has expired may have been anybody's, so it shares with no other.
                link = ("parent", parent.partition) if parent.partition else ("unknown", parent_id)
                partition = _combined(partition, *link)
        if end_user:
            partition = _combined(partition, "end user", end_user)
        return Chain(CallerIds(caller_id, partition, who.listing_id()), depth, origin, known_parent)


def _combined(*parts: str) -> str:
    """Safe as the name of a directory."""
    return "p-" + hashlib.sha256(orjson.dumps(parts)).hexdigest()[:32]
