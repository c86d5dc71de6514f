"""Who is asking, as the board's clients say it: a key or the secret, with or without `Bearer`."""

import dataclasses
import re

from starlette.datastructures import Headers

from roost_hub.accounts.principal import Principal
from roost_hub.core.errors import Refusal
from roost_hub.server.hub import Hub
from roost_hub.web.access import Access, is_platform_secret
from roost_protocol.codes import ErrorCode
from roost_protocol.ids import parse_uuid

ON_BOARD = (Access.BOARD, Access.BOARD_OR_OPERATOR, Access.BOARD_OPTIONAL, Access.OPERATOR)

_BAD_KEY = "Invalid or missing API key"


async def identify_on_board(hub: Hub, headers: Headers, access: Access) -> Principal:
    key = re.sub(r"(?i)^bearer\b\s*", "", headers.get("authorization", "").strip())
    secret = headers.get("x-platform-secret", key)
    is_operator = is_platform_secret(hub, secret)
    if access is Access.OPERATOR:
        if not secret:
            raise _refusal("Admin token required: this route needs the platform secret")
        if not is_operator:
            raise Refusal(ErrorCode.FORBIDDEN, "Invalid admin token")
        return Principal(is_platform=True)

    token = await hub.accounts.authenticate(key) if key and not is_operator else None
    who = Principal.holding(token) if token else Principal(is_operator)
    if access is Access.BOARD_OPTIONAL:
        # A client that moves here from another board still sends its old key as it registers.
        if secret and not (token or is_operator or secret.startswith("mb_")):
            raise _refusal(_BAD_KEY)
        return who
    agent_id = who.only_agent or parse_uuid(headers.get("x-agent-id", ""))
    if is_operator and not agent_id and access is Access.BOARD_OR_OPERATOR:
        return who
    if not (token or is_operator):
        raise _refusal(_BAD_KEY)
    return await acting_as(hub, who, agent_id)


async def acting_as(hub: Hub, who: Principal, agent_id: str | None) -> Principal:
    """`who`, as one of the agents on the board that they manage."""
    agent = await hub.agents.find(agent_id) if agent_id else None
    if not (agent and agent.board_name and who.manages(agent)):
        raise _refusal(f"{_BAD_KEY}: it is not that of an agent on the board")
    if await hub.presence.is_revoked(agent.id):
        raise _refusal(f"{_BAD_KEY}: the agent has been revoked")
    return dataclasses.replace(who, only_agent=agent.id)


def _refusal(cause: str) -> Refusal:
    return Refusal(ErrorCode.UNAUTHORIZED, cause)
