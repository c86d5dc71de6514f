import asyncio
import hashlib
import json
import uuid

import pytest

from tests.support.scene import new_identity
from tests.support.wire import Identity

TOKENS = "/api/settings/cli-tokens"
AGENTS = "/api/developer/agents"


@pytest.mark.parametrize("prefix", ["ah_", "sb_"])
async def test_a_new_user_gets_a_token_that_connects(hub, scene, prefix):
    body = {"login": f"user-{prefix}", "email": "someone@example.com", "token_prefix": prefix}
    made = await scene.json(hub, "POST", "/api/admin/users", body, status=201)
    assert made["token"].startswith(prefix)
    assert made["user"] in (await scene.json(hub, "GET", "/api/admin/users?limit=1000"))["users"]
    await scene.agent(hub, new_identity(hub, made["token"]), version=1)


async def test_a_login_is_taken_once_whatever_its_case(hub, scene):
    requests = [
        scene.request(hub, "POST", "/api/admin/users", {"login": n}) for n in ("Same", "same") * 3
    ]
    assert sorted(r.status for r in await asyncio.gather(*requests)) == [201, *[409] * 5]


@pytest.mark.parametrize(
    ("path", "body", "field"),
    [
        ("/api/admin/users", {}, "login"),
        ("/api/admin/users", {"login": "a b"}, "login"),
        ("/api/admin/users", {"login": str(uuid.UUID(int=1))}, "login"),
        ("/api/admin/users", {"login": "a", "email": "no"}, "email"),
        (AGENTS, {"name": "naïve"}, "name"),
        (AGENTS, {"name": "a", "capabilities": "x"}, "capabilities"),
    ],
)
async def test_a_bad_field_is_named(hub, scene, path, body, field):
    headers = {**hub.platform, **new_identity(hub).bearer}
    answer = await scene.json(hub, "POST", path, body, headers, status=400)
    assert answer["error"] == "validation_error"
    assert field in answer["message"]
    assert answer["error_description"] == answer["message"]


async def test_slugs_are_unique_per_owner(hub, scene):
    owner = Identity("", hub.create_user())
    for _ in range(3):
        await scene.json(hub, "POST", AGENTS, {"name": "Code Review Pro"}, owner.bearer)
    listed = (await scene.json(hub, "GET", AGENTS, headers=owner.bearer))["agents"]
    assert sorted(a["slug"] for a in listed) == [
        "code-review-pro",
        "code-review-pro-2",
        "code-review-pro-3",
    ]


async def test_only_the_platform_chooses_an_id_and_never_one_in_use(hub, scene):
    first, second = Identity("", hub.create_user("first-owner")), Identity("", hub.create_user())
    body = {"name": "kept", "id": str(uuid.uuid4()).upper()}
    await scene.json(hub, "POST", AGENTS, body, first.bearer, status=403)
    made = await scene.json(
        hub, "POST", AGENTS, body, {**hub.platform, "X-On-Behalf-Of": "first-owner"}
    )
    assert made["agent"]["id"] == body["id"].lower()
    for owner, count in [(first, 1), (second, 0)]:
        await scene.json(hub, "POST", AGENTS, body, {**hub.platform, **owner.bearer}, status=409)
        assert len((await scene.json(hub, "GET", AGENTS, headers=owner.bearer))["agents"]) == count


async def test_revoking_a_token_cuts_off_its_sockets_alone(either_hub, scene):
    hub, keeper = either_hub, await scene.agent(either_hub)
    owner = keeper.identity.bearer
    spare = await scene.json(hub, "POST", TOKENS, {"name": "spare"}, owner)
    agent = await scene.agent(hub, new_identity(hub, spare["token"]))
    stream, _ = await scene.call(hub, agent)

    await scene.json(hub, "DELETE", f"{TOKENS}/{spare['id']}", headers=owner)
    assert await agent.closed() == (4002, "Token revoked")
    assert (await stream.failure())["code"] == "agent_offline"
    assert (await (await scene.socket(hub, agent.identity)).register())["status"] == "error"
    await scene.json(hub, "GET", AGENTS, headers=agent.identity.bearer, status=401)
    assert len((await scene.json(hub, "GET", TOKENS, headers=owner))["tokens"]) == 1
    assert (await scene.status(hub, keeper))["online"]


async def test_heartbeats_recheck_the_token_but_only_a_revocation_counts(start_hub, store, scene):
    hub = start_hub(redis_url=store.url)
    mislaid, revoked = await scene.agent(hub), await scene.agent(hub)
    keys = [
        f"roost:{{t:{hashlib.sha256(a.identity.token.encode()).hexdigest()}}}"
        for a in (mislaid, revoked)
    ]
    store.execute("DEL", keys[0])
    store.execute(
        "SET", keys[1], json.dumps({**json.loads(store.execute("GET", keys[1])), "revoked": True})
    )
    await mislaid.heartbeat()
    await revoked.heartbeat()
    assert (await revoked.closed())[0] == 4002
    assert (await scene.status(hub, mislaid))["online"]


async def test_the_store_holds_no_token_and_every_key_has_a_prefix_and_tag(start_hub, store, scene):
    hub = start_hub(redis_url=store.url, store_prefix="ours")
    agent = await scene.agent(hub)
    await scene.call(hub, agent)
    assert all(key.startswith(b"ours:{") for key in store.execute("KEYS", "*"))
    written = b"".join(path.read_bytes() for path in store.log.parent.rglob("*.aof"))
    assert agent.id.encode() in written
    assert agent.identity.token.encode() not in written


async def test_quotas_name_their_setting(start_hub, scene):
    hub = start_hub(max_agents_per_user=1, max_tokens_per_user=1)
    owner = new_identity(hub).bearer
    for path, setting in [
        (AGENTS, "ROOST_MAX_AGENTS_PER_USER"),
        (TOKENS, "ROOST_MAX_TOKENS_PER_USER"),
    ]:
        answer = await scene.json(hub, "POST", path, {"name": "more"}, owner, status=403)
        assert setting in answer["message"]
