"""What the store holds, and which of it may outlive the retention settings."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import redis

from bench.soak.deployment import MAX_WAIT_SECONDS

_MINUTE, _HOUR, _DAY = 60, 3600, 86_400
_SIZE_COMMANDS = {"hash": "HLEN", "list": "LLEN", "set": "SCARD", "stream": "XLEN", "zset": "ZCARD"}


class Lifetime(NamedTuple):
    seconds: int
    meaning: str


# No setting shortens these. Any other key must be gone, or be as it was at the baseline.
FIXED_LIFETIMES = {
    "{a:*}:deleted": Lifetime(32 * _DAY, "A deleted agent's id is not free"),
    "{a:*}:stats:*": Lifetime(32 * _DAY, "A day's counts of calls"),
    "{a:*}:callers:*": Lifetime(32 * _DAY, "A day's callers"),
    "{t:*}": Lifetime(30 * _DAY, "A revoked key"),
    "{browser:*}": Lifetime(14 * _DAY, "A browser that did not sign out"),
    "{a:*}:presence": Lifetime(_DAY, "The fence against an agent's old socket"),
    "{a:*}:fence:*": Lifetime(_DAY, "The last login of an instance that has left"),
    "{a:*}:affinity:partition:*": Lifetime(65 * _MINUTE, "The replica of a partition's last call"),
    "{a:*}:affinity:uploads:*": Lifetime(65 * _MINUTE, "The replica with a partition's uploads"),
    "{a:*}:affinity:transfer:*": Lifetime(65 * _MINUTE, "The replica with a transfer's files"),
    "{a:*}:transfer:*": Lifetime(65 * _MINUTE, "Whose a transfer is"),
    "{a:*}:facts": Lifetime(_HOUR, "An empty stream, whose ids must keep rising"),
    "{directory}:placed:*": Lifetime(_HOUR, "When an agent's listing last changed"),
    "{a:*}:mail:seen:*": Lifetime(10 * _MINUTE, "A used signature"),
    "{nodes}": Lifetime(5 * _MINUTE, "The nodes that a scrape asks"),
    "{u:*}:asking": Lifetime(MAX_WAIT_SECONDS + _MINUTE, "The agents that asked a user something"),
    "{a:*}:mail:watchers": Lifetime(_MINUTE, "The nodes that had a long poll"),
    "{backlog}:at:*": Lifetime(_MINUTE, "When a mailbox was counted"),
    "{limit:*}": Lifetime(_MINUTE, "A rate limit's window"),
}
_PATTERNS = {name: re.compile(re.escape(name).replace(r"\*", "[^}]*")) for name in FIXED_LIFETIMES}


@dataclass
class Keys:
    expiring: Counter[str] = field(default_factory=Counter)
    """The number of keys for each pattern in FIXED_LIFETIMES, if their TTL is within its limit."""
    others: dict[str, int] = field(default_factory=dict)
    """The other keys, each with its number of members, so that growth is noticed."""
    has_pending_expiry: bool = False
    """Whether some of the other keys have yet to expire."""

    def beyond(self, baseline: "Keys") -> list[str]:
        return [
            f"{name} has {size} members, not {baseline.others[name]}"
            if name in baseline.others
            else f"{name} is left"
            for name, size in sorted(self.others.items())
            if size > baseline.others.get(name, -1)
        ]


def read_keys(url: str) -> Keys:
    keys = Keys()
    with redis.Redis.from_url(url, decode_responses=True, protocol=2) as client:
        names = list(set(client.scan_iter(count=1000)))
        batch = client.pipeline(transaction=False)
        for name in names:
            batch.pttl(name).type(name)
        answers: list[Any] = batch.execute()
        for name, ttl_ms, kind in zip(names, answers[::2], answers[1::2], strict=True):
            short_name = name.partition(":")[2]
            if family := _expiring_as_designed(short_name, ttl_ms / 1000):
                keys.expiring[family] += 1
                continue
            keys.has_pending_expiry |= ttl_ms >= 0
            if command := _SIZE_COMMANDS.get(kind):
                keys.others[short_name] = client.execute_command(command, name)
            elif kind == "string" and ttl_ms != -2:
                keys.others[short_name] = 1
    # The reaper checks an agent once more after it disconnects.
    online = sum(name.endswith(":presence") for name in keys.others)
    keys.has_pending_expiry |= keys.others.get("{audits}", 0) > online
    keys.has_pending_expiry |= "{deadlines}" in keys.others
    return keys


def _expiring_as_designed(name: str, ttl: float) -> str | None:
    for family, pattern in _PATTERNS.items():
        if pattern.fullmatch(name) and 0 <= ttl <= FIXED_LIFETIMES[family].seconds:
            return family
    return None
