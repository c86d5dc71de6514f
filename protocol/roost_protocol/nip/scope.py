"""Matching nodes against scope patterns. `*` has different meanings in an Ident and a Trust."""

import re
from collections.abc import Iterable

from roost_protocol.nip.errors import Fault, NipError
from roost_protocol.nip.frames import Scope

_TRUST_PATTERN = re.compile(r"nwp:/(?:/(?:\*\*?|[^*/\s]+))+")


def ident_covers(patterns: Iterable[str], node: str) -> bool:
    def covers(pattern: str) -> bool:
        if pattern.endswith("/*"):
            return _matches(pattern[:-2], node) or _matches(pattern + "*", node)
        return pattern == "*" or _matches(pattern, node)

    return any(map(covers, patterns))


def _matches(pattern: str, node: str) -> bool:
    """Match `**` wildcards without a regex, which a crafted pattern could make very slow."""
    first, *rest = pattern.split("**")
    if not (rest and node.startswith(first)):
        return pattern == node
    position = len(first)
    for piece in rest[:-1]:
        if (found := node.find(piece, position)) < 0:
            return False
        position = found + len(piece)
    return node[position:].endswith(rest[-1])


def trust_covers(patterns: Iterable[str], node: str) -> bool:
    def covers(pattern: str) -> bool:
        wildcards = {"*": "[^/]+", "**": ".+"}
        segments = (wildcards.get(each) or re.escape(each) for each in pattern.split("/"))
        return bool(re.fullmatch("/".join(segments), node))

    return any(map(covers, patterns))


def check_trust_patterns(patterns: Iterable[str]) -> None:
    for pattern in patterns:
        if not _TRUST_PATTERN.fullmatch(pattern):
            message = f"{pattern[:80]!r} is not nwp:// and segments, each a name, * or **"
            raise NipError(Fault.NODES_PATTERN_INVALID, message)


def check_scope(scope: Scope, node: str, action: str | None = None, tokens: int = 0) -> None:
    if not ident_covers(scope.nodes, node):
        raise NipError(Fault.SCOPE_VIOLATION, f"The certificate's scope does not cover {node}")
    if action is not None and action not in (scope.actions or ()):
        raise NipError(Fault.SCOPE_VIOLATION, f"The certificate's scope lacks the action {action}")
    if scope.max_token_budget is not None and tokens > scope.max_token_budget:
        raise NipError(Fault.BUDGET_EXCEEDED, f"The budget is {scope.max_token_budget} tokens")
