"""Which agent, if any, the command runs on behalf of. The connector sets these variables."""

import os

from roost.delegation import Delegation


def current_delegation() -> Delegation:
    agent_id = os.environ.get("ROOST_AGENT_ID") or os.environ.get("AGENT_BRIDGE_AGENT_ID")
    return Delegation(agent_id or None, os.environ.get("ROOST_REQUEST_ID") or None)
