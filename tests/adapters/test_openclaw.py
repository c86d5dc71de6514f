"""Signing in to a gateway, with a small server standing in for it."""

import base64
import hashlib
import json
import re

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from websockets.asyncio.server import serve

from roost import ConfigError
from roost_adapters.openclaw.policy import check_config
from tests.support.openclaw import CONFINED, NO_ATTACHMENTS, stand_in_gateway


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
        ({**CONFINED, "exec": {}}, None, "all"),
        ({**CONFINED, "exec": {"security": "allowlist"}}, None, "all"),
        ({**CONFINED, "exec": {"mode": "deny"}}, {"exec": {"ask": "always"}}, "read"),
        ({**CONFINED, "exec": {"mode": "full"}}, {"exec": {"security": "deny"}}, "read"),
        (CONFINED, {"exec": {"security": "full"}}, "all"),
        (CONFINED, {"exec": {"mode": "auto"}}, "all"),
        ({**CONFINED, "codeMode": None}, None, "all"),
        ({**CONFINED, "codeMode": {"enabled": False}}, None, "read"),
        ({**CONFINED, "codeMode": {"enabled": True, "executor": "quickjs"}}, None, "read"),
        (CONFINED, {"codeMode": "auto"}, "all"),
    ],
)
def test_a_gateway_that_would_do_more_than_is_allowed_is_refused(shared, own, least):
    levels = ["read", "edit", "all"]
    for agents in ({"list": [{"id": "main", "tools": own}]}, {"entries": {"main": {"tools": own}}}):
        check_config(
            config := {"tools": shared, "agents": agents, "env": NO_ATTACHMENTS}, "main", least, 4
        )
        for allow in levels[: levels.index(least)]:
            with pytest.raises(ConfigError, match=f"more than --allow {allow}"):
                check_config(config, "main", allow, 4)


def defaults(**settings):
    return {"agents": {"defaults": settings}}


def own(**settings):
    return {"agents": {"entries": {"Main": settings}}}


GEMINI_CLI = {"agentRuntime": {"id": "google-gemini-cli"}}
GEMINI_LOGIN = {"auth": {"profiles": {"g": {"provider": "google-gemini-cli"}}}}


@pytest.mark.parametrize(
    ("protocol", "config", "change"),
    [
        (3, defaults(model="Claude-CLI/m"), 'remove "Claude-CLI/m" from agents.defaults.model'),
        (3, own(model={"fallbacks": ["codex-cli/m"]}), "from agents.entries.Main.model"),
        (3, defaults(model="mine/m", cliBackends={"mine": {}}), 'remove "mine/m"'),
        (3, defaults(model="a", models={"claude-cli/m": {"alias": "a"}}), "defaults.models"),
        (4, defaults(imageModel={"primary": "google-gemini-cli/m"}), "defaults.imageModel"),
        (4, own(models={"google/*": GEMINI_CLI}), 'google/*.agentRuntime.id to "openclaw"'),
        (4, defaults(models={"a/b": {"agentRuntime": {"id": "new"}}}), "a/b.agentRuntime.id"),
        (4, {"models": {"providers": {"p": GEMINI_CLI}}}, "models.providers.p.agentRuntime"),
        (4, {"models": {"providers": {"p": {"models": [GEMINI_CLI]}}}}, "p.models[0].agentRuntime"),
        (4, defaults(model="google/m") | GEMINI_LOGIN, "remove auth.profiles.g"),
        (4, own(runtime={"type": "acp"}), "remove agents.entries.Main.runtime"),
        (4, defaults(models={"a/b": {"codeMode": True}}), "remove agents.defaults.models.a/b.code"),
        (4, own(tools={"alsoAllow": ["exec"]}), "remove agents.entries.Main.tools.alsoAllow"),
        (4, own(tools={"exec": {"mode": "full"}}), '"deny"},"codeMode":false} in agents.entries'),
        (4, {"tools": {"exec": {"mode": "full"}}}, '"exec":{"mode":"deny"}'),
        (4, {"env": {}}, 'set "env": {"vars":{"CLAUDE_CODE_DISABLE_ATTACHMENTS":"1"}}'),
        (3, {"tools": {}}, '"exec":{"security":"deny"}}'),
    ],
)
def test_a_refusal_names_the_setting_to_change(protocol, config, change):
    with pytest.raises(ConfigError, match=re.escape(change)):
        check_config({"tools": CONFINED, "env": NO_ATTACHMENTS, **config}, "main", "read", protocol)


def test_only_this_agents_models_can_cause_a_refusal():
    entries = {"main": {"model": "claude-cli/m"}, "other": {"model": "google-gemini-cli/m"}}
    config = {
        "tools": CONFINED,
        "agents": {"entries": entries},
        "env": NO_ATTACHMENTS,
        **GEMINI_LOGIN,
    }
    check_config(config, "main", "read", 4)
    with pytest.raises(ConfigError, match="google-gemini-cli/m"):
        check_config(config, "other", "read", 4)


async def test_settings_that_are_saved_but_not_applied_do_not_count(machine):
    config = {"tools": CONFINED, "env": NO_ATTACHMENTS}
    snapshot = {"config": config, "configRevisionHash": "new", "appliedConfigHash": "old"}
    responses = ({"id": n, "ok": True, "payload": snapshot} for n in "12")
    async with gateway_sending(challenge({"nonce": "n", "ts": 1}), *responses) as server:
        port = server.sockets[0].getsockname()[1]
        with pytest.raises(ConfigError, match="not applied"):
            await machine.connect("openclaw", gateway_url=f"127.0.0.1:{port}")


def test_an_invalid_list_of_agents_is_ignored():
    with pytest.raises(ConfigError, match="workspaceOnly"):
        check_config({"agents": {"list": 1}}, "main", "read", 4)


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
