"""What nodes say to each other.

Any of it may be lost or repeated. The store holds the truth; these only make things prompt.
"""

import msgspec

from roost_protocol.events import AnsweredEvent
from roost_protocol.frames import HubFrame

CallKey = tuple[str, str]
"""An agent's id and a request id."""
Samples = dict[str, list[tuple[str, dict[str, str], float]]]
"""For each metric, its series: their names, labels and values."""


class _Message(msgspec.Struct, frozen=True, array_like=True, tag=True, gc=False):
    pass


# From the agent's node to the nodes with readers.


class Chunks(_Message, frozen=True):
    call: CallKey
    host: str
    first: int
    events: list[bytes]


class Ended(_Message, frozen=True):
    call: CallKey
    last_chunk: int
    event: bytes
    number: int


class Answered(_Message, frozen=True):
    """The call's question `seq` was the `count`th to be closed."""

    call: CallKey
    count: int
    seq: int
    event: AnsweredEvent


class Keepalive(_Message, frozen=True):
    call: CallKey


# To the agent's node.


class Follow(_Message, frozen=True):
    """Send `node` this call's events. Lapses unless repeated."""

    call: CallKey
    node: str
    position: int | None
    """Where to start; None if the reader is not ready for any."""


class Mute(_Message, frozen=True):
    """No reader on `node` can take chunks. Holds until a Follow with a position."""

    call: CallKey
    node: str


class Unfollow(_Message, frozen=True):
    call: CallKey
    node: str


class Refresh(_Message, frozen=True):
    """Another node has ended this call, or closed one of its questions."""

    call: CallKey


class Wake(_Message, frozen=True):
    """The store may have calls or mail for this instance."""

    agent_id: str
    instance_id: str


class Evict(_Message, frozen=True):
    """Close the instance's socket if it is older than `conn`."""

    agent_id: str
    instance_id: str
    conn: int
    code: int


class Forward(_Message, frozen=True):
    agent_id: str
    instance_id: str
    frame: HubFrame


# To any node.


class Recheck(_Message, frozen=True):
    """Readers of this call should look at the store."""

    call: CallKey


class MailChanged(_Message, frozen=True):
    agent_id: str


class CountsWanted(_Message, frozen=True):
    """`node` is being scraped."""

    node: str
    id: int


class Counts(_Message, frozen=True):
    node: str
    id: int
    samples: Samples


Message = (
    Chunks
    | Ended
    | Answered
    | Keepalive
    | Follow
    | Mute
    | Unfollow
    | Refresh
    | Wake
    | Evict
    | Forward
    | Recheck
    | MailChanged
    | CountsWanted
    | Counts
)


class Command(_Message, frozen=True):
    """A message whose sender wants a Receipt."""

    sender: str
    id: int
    message: Message


class Receipt(_Message, frozen=True):
    id: int
