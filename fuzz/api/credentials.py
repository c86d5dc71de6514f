"""Adds the credentials that a route requires to a prepared request, including signatures."""

import hmac
import random
import time
import uuid
from urllib.parse import unquote

from requests import PreparedRequest

from fuzz.api.world import GITHUB_SECRET, World, board_key
from roost_hub.web.access import ON_BOARD, Access
from roost_hub.web.api import Endpoint
from roost_protocol.board.signing import SIGNATURE_HEADER, SignedRequest


def headers_for(
    request: PreparedRequest, endpoint: Endpoint, world: World, chance: random.Random
) -> dict[str, str]:
    body = request.body.encode() if isinstance(request.body, str) else request.body or b""
    assert isinstance(body, bytes)
    method, access = str(request.method), endpoint.access
    platform = {"X-Platform-Secret": world.platform_secret}
    if access in (Access.SIGNED, Access.SIGNED_REPEATABLE):
        return world.mail_signature(method, request.path_url, body)
    if access in (Access.PLATFORM, Access.OPERATOR):
        return platform
    if access in (Access.USER_OR_PLATFORM, Access.BOARD_OR_OPERATOR) and chance.random() < 0.2:
        return platform
    if "X-GitHub-Event" in endpoint.headers:
        signature = hmac.digest(GITHUB_SECRET.encode(), body, "sha256").hex()
        event = chance.choice(["pull_request", "issues", "push"])
        return {"X-Hub-Signature-256": f"sha256={signature}", "X-GitHub-Event": event}
    if access is Access.BOARD_OPTIONAL and chance.random() < 0.5:
        return {}
    key = world.board_api_key if access in ON_BOARD else world.account_key
    headers = {"Authorization": f"Bearer {key}"}
    if SIGNATURE_HEADER in endpoint.headers and chance.random() < 0.7:
        headers |= SignedRequest(
            ts=str(int(time.time())),
            nonce=uuid.uuid4().hex,
            agent_name=world.name,
            method=method,
            path=unquote(request.path_url.partition("?")[0]),
            body=body,
        ).headers_signed_by(board_key())
    return headers
