"""Which agent, if any, the command runs on behalf of. The connector sets these variables."""

import os
from typing import Any
from urllib.parse import urlencode

from roost.delegation import Delegation
from roost_cli.hub_requests import quote_segment, request_for_agent

_PAGE = 100


def current_delegation() -> Delegation:
    agent_id = os.environ.get("ROOST_AGENT_ID") or os.environ.get("AGENT_BRIDGE_AGENT_ID")
    return Delegation(agent_id or None, os.environ.get("ROOST_REQUEST_ID") or None)


def read_history(agent: str, base_url: str | None, path: str, query: str = "") -> Any:
    """Read sessions or their files. Inside an agent's call, only those made for that caller."""
    delegation = current_delegation()
    query = "&".join(filter(None, (query, urlencode(delegation.fields()))))
    url = f"/api/agents/{{id}}/{path}?{query}"
    return request_for_agent(agent, base_url, "GET", url, headers=delegation.headers())


def read_turns(agent: str, base_url: str | None, session_key: str) -> list[Any]:
    turns: list[Any] = []
    path, offset = f"sessions/{quote_segment(session_key)}", 0
    while offset is not None:
        page = read_history(agent, base_url, path, f"limit={_PAGE}&offset={offset}")
        turns += page["turns"]
        # A hub of release 0.1 gives no `next_offset`, but fills every page except the last.
        offset = page.get("next_offset", len(turns) if len(page["turns"]) == _PAGE else None)
    return turns
