"""Signing in to a gateway, with a small server standing in for it."""

import base64
import hashlib
import json

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from websockets.asyncio.server import serve

from roost import ConfigError
from roost_adapters.openclaw.policy import check_tools
from tests.support.openclaw import CONFINED, stand_in_gateway


@pytest.fixture
async def gateway():
    async with stand_in_gateway() as port_and_requests:
        yield port_and_requests


async def test_it_signs_in_with_the_token_in_its_config_and_a_lasting_key(machine, gateway):
    port, requests = gateway
    machine.write(".openclaw/.env", "SAVED=token\n")
    config = "{gateway: {port: PORT, auth: {token: '${SAVED}'},}, /* note */}"
    machine.write(".openclaw/openclaw.json", config.replace("PORT", str(port)))
    await machine.connect("openclaw")
    await machine.connect("openclaw", gateway_url=f"http://127.0.0.1:{port}", gateway_token="given")

    first, second = (each for each in requests if "device" in each)
    assert (first["auth"], second["auth"]) == ({"token": "token"}, {"token": "given"})
    device = first["device"]
    key, signature = (
        base64.urlsafe_b64decode(device[n] + "==") for n in ("publicKey", "signature")
    )
    assert device["id"] == second["device"]["id"] == hashlib.sha256(key).hexdigest()
    claims = "gateway-client|backend|operator|operator.read,operator.write|7|token|n"
    Ed25519PublicKey.from_public_bytes(key).verify(
        signature, f"v2|{device['id']}|{claims}".encode()
    )


async def test_each_callers_session_has_a_key_of_its_own(machine, gateway):
    await machine.connect("openclaw", gateway_url=f"127.0.0.1:{gateway[0]}")
    askers = [("a", "s"), ("a", "s"), ("b", "s"), ("a", "t")]
    keys = [await machine.ask("hi", *each) for each in askers]
    assert (keys[0], len(set(keys))) == (keys[1], 3)


@pytest.mark.parametrize(
    ("shared", "own", "least"),
    [
        (CONFINED, None, "read"),
        (None, CONFINED, "read"),
        ({**CONFINED, "allow": ["read", "write"]}, None, "edit"),
        (None, None, "all"),
        ({"allow": ["read"]}, None, "all"),
        ({**CONFINED, "allow": []}, None, "all"),
        ({**CONFINED, "allow": ["*"]}, None, "all"),
        ({**CONFINED, "allow": 1}, None, "all"),
        ({**CONFINED, "allow": [["read"]]}, None, "all"),
        (CONFINED, {"alsoAllow": ["exec"]}, "all"),
        (CONFINED, {"fs": {"workspaceOnly": False}}, "all"),
    ],
)
def test_a_gateway_that_would_do_more_than_is_allowed_is_refused(shared, own, least):
    levels = ["read", "edit", "all"]
    for agents in ({"list": [{"id": "main", "tools": own}]}, {"entries": {"main": {"tools": own}}}):
        check_tools(config := {"tools": shared, "agents": agents}, "main", least)
        for allow in levels[: levels.index(least)]:
            with pytest.raises(ConfigError, match="workspaceOnly"):
                check_tools(config, "main", allow)


def test_an_invalid_list_of_agents_is_ignored():
    with pytest.raises(ConfigError, match="workspaceOnly"):
        check_tools({"agents": {"list": 1}}, "main", "read")


def gateway_sending(*messages):
    async def talk(socket):
        for message in messages:
            await socket.send(message if isinstance(message, str) else json.dumps(message))
        await socket.wait_closed()

    return serve(talk, "127.0.0.1", 0)


def challenge(payload):
    return {"event": "connect.challenge", "payload": payload}


@pytest.mark.parametrize(
    ("messages", "cause"),
    [
        ([challenge([])], "challenge"),
        ([challenge({"nonce": "\ud83d", "ts": 1})], "challenge"),
        (["[" * 5000, challenge({"nonce": "n"})], "challenge"),
        (
            [
                challenge({"nonce": "n", "ts": 1}),
                *({"id": n, "ok": 1, "payload": [1]} for n in "12"),
            ],
            "workspaceOnly",
        ),
    ],
)
async def test_a_gateway_that_sends_invalid_frames_is_refused_with_a_cause(
    machine, messages, cause
):
    async with gateway_sending(*messages) as server:
        port = server.sockets[0].getsockname()[1]
        with pytest.raises(ConfigError, match=cause):
            await machine.connect("openclaw", gateway_url=f"127.0.0.1:{port}")
