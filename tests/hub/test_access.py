"""Every route, tried by everybody. A route that is missing from the table fails the test."""

import pytest

from roost_hub.app import ENDPOINTS
from tests.support.scene import new_identity

ANYONE = {"nobody", "wrong secret", "wrong token", "stranger", "owner", "platform"}
PLATFORM = {"platform"}
ANY_USER = {"stranger", "owner"}
OWNER = {"owner"}

AGENT = "/api/agents/{agent_id}"
CALL = AGENT + "/calls/{request_id:path}"
TOKENS = "/api/settings/cli-tokens"

ALLOWED = {
    "GET /health": ANYONE,
    "GET /ready": ANYONE,
    "GET /ws": ANYONE,
    "POST /api/relay": PLATFORM,
    "POST /api/cancel": PLATFORM,
    "GET /api/task-status": PLATFORM,
    "POST /api/disconnect": PLATFORM,
    "POST /api/agents-by-token": PLATFORM,
    f"GET {AGENT}/status": PLATFORM,
    "POST /api/admin/users": PLATFORM,
    "GET /api/admin/users": PLATFORM,
    "GET /api/user/profile": ANY_USER,
    f"POST {TOKENS}": ANY_USER,
    f"GET {TOKENS}": ANY_USER,
    f"DELETE {TOKENS}/{{token_id}}": OWNER,
    "POST /api/developer/agents": ANY_USER,
    "GET /api/developer/agents": ANY_USER,
    "GET /api/developer/agents/{agent_id}": OWNER | PLATFORM,
    f"POST {AGENT}/call": OWNER | PLATFORM,
    f"GET {AGENT}/task-status/{{request_id:path}}": OWNER | PLATFORM,
    f"GET {CALL}/events": OWNER | PLATFORM,
    f"POST {CALL}/cancel": OWNER | PLATFORM,
}


def test_the_table_covers_every_route():
    assert ALLOWED.keys() == {f"{endpoint.method} {endpoint.path}" for endpoint in ENDPOINTS}


@pytest.mark.parametrize("route", ALLOWED)
async def test_only_those_in_the_table_get_through(hub, scene, route):
    agent = await scene.agent(hub)
    owner = agent.identity.bearer
    task = await scene.json(
        hub, "POST", f"/api/agents/{agent.id}/call", {"task_description": "x"}, owner
    )
    spare = await scene.json(hub, "POST", TOKENS, {}, owner)
    ids = {"agent_id": agent.id, "request_id": task["request_id"], "token_id": spare["id"]}
    method, path = route.replace(":path", "").format(**ids).split()
    path += f"?agent_id={agent.id}&request_id={task['request_id']}"
    body = {
        "agent_id": agent.id,
        **dict.fromkeys(["session_id", "content", "task_description", "token_hash", "name"], "x"),
        **({"request_id": "relayed"} if "relay" in route else {}),
        "login": f"user-{agent.id[:8]}",
    }
    credentials = {
        "nobody": {},
        "wrong secret": {"X-Platform-Secret": "wrong", "X-On-Behalf-Of": "owner"},
        "wrong token": {"Authorization": "Bearer ah_wrong"},
        "stranger": new_identity(hub).bearer,
        "owner": owner,
        "platform": hub.platform,
    }
    for who, headers in credentials.items():
        status = (
            await scene.request(hub, method, path, body if method != "GET" else None, headers)
        ).status
        if who in ALLOWED[route]:
            assert status < 300 or status == 426, who
        else:
            assert status in (401, 403, 404), who
