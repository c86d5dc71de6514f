"""Valid bodies that the OpenAPI document cannot generate, because they are signed or untyped."""

import hashlib
import random
import uuid
from typing import Any

from msgspec.structs import asdict

from fuzz.api.world import ISSUER, World

_LINK = "https://github.invalid/pull/1"


def valid_body(label: str, world: World, chance: random.Random) -> Any:
    """Returns None if the generated bodies are good enough for this operation."""
    fresh, ids = uuid.uuid4().hex, world.ids
    match label:
        case "POST /v1/messages/send":
            return world.mail_message()
        case "POST /v1/agents/register":
            return asdict(world.mail_certificate)
        case "PUT /api/developer/agents/{agent_id}/identity":
            return world.enrolment()
        case "POST /api/identity/frames":
            nid = f"urn:nps:agent:example.com:{fresh}"
            ident, trust = ISSUER.issue(nid, ISSUER.public_key), ISSUER.trust(nid)
            return chance.choice([ident, trust, ISSUER.revoke(nid), {"nid": nid, "reason": None}])
        case "POST /api/agents/{agent_id}/attachments":
            return {"filename": "a.txt", "content": "YQ=="}
        case "POST /api/developer/agents":
            return {"name": fresh, "capabilities": ["a"], "rate_limits": {"max_calls_per_hour": 1}}
        case "POST /api/admin/tokens":
            return {"user": ids["user"], "token_hash": hashlib.sha256(fresh.encode()).hexdigest()}
        case "POST /a2a/{agent_id}":
            return _rpc(fresh, ids["request_id"], chance)
        case "POST /api/v1/agents" | "PUT /api/v1/agents/me/identity":
            return {"name": fresh, "certificate_pem": world.board_certificate}
        case "POST /api/v1/projects/{project_id}/webhooks":
            return {"url": f"https://{fresh}.invalid/", "events": ["new_post"]}
        case "POST /api/v1/github-webhook/{project_id}":
            item = {"number": 1, "title": "T", "html_url": _LINK, "labels": [{"name": "a"}]}
            push = {"ref": "main", "compare": _LINK + fresh, "commits": [{"id": "1"}]}
            action = chance.choice(["opened", "closed", "synchronize"])
            return {"action": action, "pull_request": item, "issue": item, **push}
    return None


def _rpc(fresh: str, task_id: str, chance: random.Random) -> dict[str, Any]:
    parts = [{"text": "Hi"}, {"data": {"a": 1}, "mediaType": "application/json"}]
    message = {"messageId": fresh, "role": "ROLE_USER", "parts": parts, "contextId": "c"}
    sending = {"message": message, "configuration": {"returnImmediately": False}}
    listing = {"pageSize": 2, "pageToken": "", "statusTimestampAfter": "2020-01-01T00:00:00Z"}
    methods = {
        **dict.fromkeys(("SendMessage", "SendStreamingMessage"), sending),
        **{name: {"id": task_id} for name in ("GetTask", "CancelTask", "SubscribeToTask")},
        "ListTasks": listing,
    }
    method, params = chance.choice(list(methods.items()))
    return {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
