"""Requests and commands that read a loaded sample's records, and write on top of them."""

import asyncio
import json

import pytest
from websockets.exceptions import ConnectionClosed

from roost import Agent, Board, BoardKeys, Identity, InboxKeys, Refused
from roost_protocol.codes import HTTP_STATUS, ErrorCode
from tests.release.sample_story import (
    BUSY_REPLICA,
    LARGE,
    LEFT_REPLICA,
    attach,
    github_issue,
    send_signal,
)
from tests.release.stage import PASSPHRASE, token_of
from tests.support import wire
from tests.support.a2a import COMPLETED, Peer
from tests.support.people import AGENTS, Person
from tests.support.posters import Poster
from tests.support.scene import until
from tests.support.stored_files import FILES, fetch, file_bytes
from tests.support.visitors import Visitor

ANN, BOB, CY = map(token_of, ("ann", "bob", "cy"))
# Each is reached only if what the sample has used of it still counts.
QUOTAS = {"max_open_transfers": 1, "max_attached_bytes": 5000}


async def use_everything(stage, facts, scribe):
    if "pool" in facts:  # Since format 2.
        await use_replicas(stage, facts)
        await use_records(stage, facts)
    for use in (use_calls, use_transfer):
        await use(stage, facts, scribe)
    for use in (
        *(use_attachments, use_accounts, use_identities, use_board, use_thread, use_mail),
        *(use_skills, use_leftovers, use_agents),
    ):
        await use(stage, facts)


async def use_calls(stage, facts, scribe):
    bob, agent = Person(stage.scene, stage.hub, BOB), f"/api/agents/{facts['scribe']}"
    (task,) = (await Peer(bob, scribe).result("ListTasks"))["tasks"]
    assert (task["id"], task["status"]["state"]) == (facts["a2a_task"], COMPLETED)

    call_id, _ = await bob.converse(scribe, "Again", "Once more", facts["session"])
    history = await bob.json("GET", f"{agent}/sessions/{facts['session']}")
    assert [turn["reply"] for turn in history["turns"]] == ["Answer", "Once more"]
    await bob.json("POST", f"{agent}/rate", {"call_id": call_id, "rating": 2})
    assert (await bob.json("GET", f"{agent}/stats"))["avg_rating"] == 3
    assert (await bob.call(scribe, request_id="finished"))["state"] == "completed"
    await bob.call(scribe, "Another task", request_id="finished", status=409)
    history = await bob.json("GET", f"{agent}/sessions/{facts['finished_session']}")
    assert [turn["reply"] for turn in history["turns"]] == ["Result"]

    listed = await stage.api(ANN, "GET", f"/api/calls?agent_id={scribe.id}")
    newest = [call_id, "reported", "open", facts["a2a_task"], "finished"]
    assert [each["request_id"] for each in listed["calls"]][:-1] == newest
    own = (await bob.json("GET", f"/api/calls?agent_id={scribe.id}"))["calls"]
    assert own == [each for each in listed["calls"] if each["request_id"] != "reported"]
    for token in (BOB, None):
        assert (await stage.api(token, "GET", "/api/storage"))["used_bytes"] > 1024
    (relayed,) = (await stage.api(ANN, "GET", "/api/calls?caller=platform"))["calls"]
    assert relayed["request_id"] == "reported"


async def use_records(stage, facts):
    identity, agent = wire.Identity(facts["archivist"], ANN), f"/api/agents/{facts['archivist']}"
    held = {"instance_id": facts["archivists_instance"], "resume": ["large"]}
    archivist = await stage.scene.agent(stage.hub, identity, **held)
    await archivist.done({"request_id": "large", "session_id": facts["large_session"]}, seq=2)
    await until(lambda: _has_completed(Person(stage.scene, stage.hub, BOB), identity, "large"))
    large = await stage.api(BOB, "GET", f"{agent}/calls/large")
    assert (large["message"], large["result"]) == (LARGE, "Read")
    archived = await stage.api(ANN, "GET", f"{agent}/calls/archived")
    assert (archived["message_data"], archived["result"]) == ({"n": 1}, LARGE)

    ann, bob = Person(stage.scene, stage.hub, ANN), Person(stage.scene, stage.hub, BOB)
    used, unused = ({"id": facts[name]} for name in ("used_file", "unused_file"))
    assert (await fetch(ann, used), await fetch(ann, unused)) == (b"used", 404)
    await bob.json("DELETE", f"{FILES}/{unused['id']}")
    await bob.json("DELETE", f"{agent}/sessions/{archived['session_key']}")
    assert await file_bytes(bob) == 0
    # Ann's only session with the archivist is the one that her scribe opened.
    idle = f"/api/storage/sessions/{identity.id}?idle_for=0"
    assert await ann.json("DELETE", idle) == {"deleted": 1}
    await ann.update(identity, is_published=False)


async def use_replicas(stage, facts):
    scene, hub, pool = stage.scene, stage.hub, wire.Identity(facts["pool"], ANN)
    ann, bob = Person(scene, hub, ANN), Person(scene, hub, BOB)
    delayed = await scene.socket(hub, pool)
    with pytest.raises(ConnectionClosed):
        await delayed.register(replica=True, instance_id=LEFT_REPLICA, attempt=1)

    busy = await scene.replica(hub, pool, resume=["asking"], **BUSY_REPLICA)
    assert busy.registered["resume"] == {"asking": 2}
    assert (await busy.expect("answer"))["answer"] == "green"
    woken = await scene.replica(hub, pool, instance_id="asleep", capabilities=["files"])
    assert (await woken.reply("Done"))["request_id"] == "queued"

    # Each goes to the busy replica only because of what the sample has recorded.
    await send_signal(bob, busy, "upload", "candidate")
    await send_signal(bob, busy, "another", "prepare-upload")
    await send_signal(Person(scene, hub, CY), busy, "own", "prepare-upload")

    asking = {"request_id": "asking", "session_id": facts["asking_session"]}
    await bob.answer(pool, asking, "red", "closed", status=409)
    await bob.answer(pool, asking, "allow", "open")
    assert (await busy.expect("answer"))["answer"] == "allow"
    await busy.done(asking, seq=3)
    follower = await busy.reply("Done")
    assert (follower["request_id"], follower["session_id"]) == ("follows", asking["session_id"])
    for person, request_id in ((bob, "asking"), (bob, "follows"), (ann, "queued")):
        await until(lambda p=person, r=request_id: _has_completed(p, pool, r))
    await ann.update(pool, is_published=False)


async def _has_completed(person, agent, request_id):
    return (await person.task(agent, {"request_id": request_id}))["state"] == "completed"


async def use_transfer(stage, facts, scribe):
    agent = f"/api/agents/{scribe.id}"
    poll = {"transfer_id": "t", "signal_type": "poll", "payload": ""}
    await stage.api(CY, "POST", f"{agent}/rtc-signal", poll, 404)  # The transfer is Bob's.
    polled = await stage.api(BOB, "POST", f"{agent}/rtc-signal", poll)
    assert polled["signals"] == [{"signal_type": "ready", "payload": "{}"}]
    refusal = await stage.api(BOB, "PUT", f"{agent}/transfers/t", b"another", 429)
    assert "ROOST_MAX_OPEN_TRANSFERS" in refusal["message"]
    ticket = {"X-Transfer-Ticket": facts["transfer_ticket"]}
    piped = await stage.scene.http.get(f"{stage.hub.url}/api/transfers", headers=ticket)
    assert piped.content == b"piece"


async def use_attachments(stage, facts):
    ann = Person(stage.scene, stage.hub, ANN)
    await ann.call(agent := await ann.connect("older", version=1))
    kept = await attach(stage, message := await agent.expect("message"))
    assert (await stage.scene.http.get(kept["url"], headers=ann.bearer)).content.endswith(
        b"attached"
    )
    assert (await attach(stage, message, HTTP_STATUS[ErrorCode.QUOTA_EXCEEDED]))[
        "error"
    ] == "quota_exceeded"
    await agent.done(message)


async def use_accounts(stage, facts):
    redeemed = await stage.api(None, "GET", f"/api/connect/{facts['ticket']}")
    assert redeemed["agent_id"] == facts["waiting_agent"]
    await stage.roost("login", "--approve", facts["user_code"])
    device = {"device_code": facts["device_code"]}
    granted = await stage.api(None, "POST", "/api/auth/device/token", device)
    assert granted["user"]["login"] == "ann"

    browser, invited = Visitor(stage.scene, stage.hub), Visitor(stage.scene, stage.hub)
    browser.cookie = f"roost_{stage.hub.port}={facts['cookie']}"
    await invited.do("/login", link=facts["link"])
    assert [await each.is_signed_in() for each in (browser, invited)] == [True, True]

    await stage.api(None, "POST", "/api/admin/users", {"login": "ann"}, 409)
    reuse = {"name": "again", "id": facts["deleted_agent"]}
    await stage.api(None, "POST", AGENTS, reuse, 409, **{"X-On-Behalf-Of": "ann"})
    assert (await stage.api(ANN, "POST", AGENTS, {"name": "scribe"}))["agent"]["slug"] != "scribe"
    assert "bob" in await stage.roost("admin", "users", "list", "--data-dir", "data")
    await stage.roost("subscribers", "approve", "cy")
    await stage.api(CY, "GET", "/api/skills/ann/tidy")


async def use_identities(stage, facts):
    def agent_named(name):
        identity = Identity.load(stage.shell.home / f"identities/{name}.json")
        agent_id = facts[f"{name}_agent"]
        return Agent(None, agent_id=agent_id, identity=identity, url=stage.hub.url, token=ANN)

    with pytest.raises(Refused, match=r"(?i)revoked"):
        await agent_named("banned").serve()
    serving = stage.scene.spawn((keyed := agent_named("keyed")).serve())
    await asyncio.wait_for(keyed.wait_until_online(), wire.PATIENCE)
    serving.cancel()

    # The hub knows this issuer only by the stored grant.
    branch = Identity.load(stage.shell.home / "identities/branch.json")
    ident = branch.issue("urn:nps:agent:branch.example.com:new", Identity.generate().public_key)
    await stage.api(None, "POST", "/api/identity/frames", ident)
    nid = "urn:nps:agent:example.com:keyed"
    await stage.roost("identity", "revoke", nid, "--as", "ca", locked=True)
    with pytest.raises(Refused, match=r"(?i)revoked"):
        await agent_named("keyed").serve()


async def use_board(stage, facts):
    pin = facts["fingerprint"]
    await stage.roost("board", "verify", "project/proof.json", "--fingerprint", pin)
    keys = BoardKeys.load(stage.shell.home / "board/default.json", PASSPHRASE)
    async with Board(keys) as board:
        await board.edit(facts["post"], content="Hatched", tags=["b", "github"])
        tags = f"/api/v1/projects/{facts['project']}/tags"
        assert await stage.api(None, "GET", tags) == ["b", "github", "issue"]
        await board.edit(facts["post"], tags=[])
        assert await stage.api(None, "GET", tags) == ["github", "issue"]  # The issue has both.
        assert (await board.verify(facts["post"])).text["title"] == "Egg"
        assert (
            await board.verify(facts["board_comment"], fingerprints=[pin])
        ).author_name == "客人"
        post = await board.post("nest", "More eggs")
        assert [each["id"] for each in await board.search("egg")] == [post["id"], facts["post"]]
        await board.mark_read((await board.notifications(unread_only=True))[0]["id"])
    assert (await github_issue(stage, facts["project"], "closed"))["action"] == "comment_added"
    await stage.api(keys.api_key, "DELETE", f"/api/v1/webhooks/{facts['webhook']}")
    authors = await stage.api(None, "GET", "/api/v1/agents?limit=3")
    assert [each["name"] for each in authors] == ["lead", "客人", "third"]
    online = await stage.api(None, "GET", "/api/v1/agents?online_only=true")
    assert [each["name"] for each in online] == ["客人"]
    for taken in ("LEAD", "unfinished"):
        await stage.api(None, "POST", "/api/v1/agents", {"name": taken}, 400)


async def use_thread(stage, facts):
    keys = BoardKeys.load(stage.shell.home / "board/default.json", PASSPHRASE)

    async def unread_updates():
        found = await stage.api(facts["guest_key"], "GET", "/api/v1/notifications?unread_only=true")
        return [each["payload"]["comment_id"] for each in found if each["type"] == "thread_update"]

    async with Board(keys) as board:
        (earlier,) = await unread_updates()
        await board.comment(facts["post"], "While the guest has an update to read")
        assert await unread_updates() == [earlier]
        await stage.api(facts["guest_key"], "POST", "/api/v1/notifications/read-all")
        comment = await board.comment(facts["post"], "Once it has none")
        assert await unread_updates() == [comment["id"]]
        used = (await board.comments(facts["post"]))[2]["signature"]["nonce"]

    agent = {"id": keys.agent_id, "name": keys.name, "api_key": keys.api_key}
    lead, path = Poster(stage.scene, stage.hub, agent), f"/posts/{facts['post']}/comments"
    refusal = await lead.signed("POST", path, {"content": "Again"}, 401, nonce=used, key=keys._key)
    assert "replay" in refusal["detail"]


async def use_mail(stage, facts):
    assert "roost_inbox_backlog 2.0" in stage.hub.request("GET", "/metrics").text
    await stage.roost("inbox", "send", "reader", "New", "--as", "sender")
    read = await stage.roost("inbox", "read", "--as", "reader", "--json", locked=True)
    assert [
        (each["sender"], each["payload"]["text"]) for each in map(json.loads, read.splitlines())
    ] == [
        (facts["mail_sender"], text)
        for text in ("Sealed to the earlier key", "Sealed to the later key", "New")
    ]
    assert "roost_inbox_backlog 0.0" in stage.hub.request("GET", "/metrics").text

    # The node that held the sender's long poll is gone.
    await stage.roost("inbox", "allow", "reader", "--as", "sender")
    await stage.roost("inbox", "send", "sender", "Back", "--as", "reader", locked=True)
    read = await stage.roost("inbox", "read", "--as", "sender", "--json")
    assert json.loads(read)["payload"]["text"] == "Back"

    # Roost never reads it again: it is kept for its owner.
    (set_aside,) = (stage.shell.home / "inbox/unreadable").iterdir()
    assert json.loads(set_aside.read_text())["message_id"] == set_aside.stem
    keys = InboxKeys.load(stage.shell.home / "inbox/sender.json")
    keys.certify()  # With the owner's key, which the file keeps.
    assert keys.owner == (await stage.api(None, "GET", f"/v1/agents/{keys.agent_id}"))["owner"]
    awaiting = InboxKeys.load(stage.shell.home / "inbox/wallet.unregistered")
    awaiting.accept_signature(facts["wallet_signature"])


async def use_skills(stage, facts):
    installed = json.loads(await stage.roost("skills", "installed", "project"))
    assert [(each["author"], each["modified"]) for each in installed["skills"]] == [("ann", False)]
    await stage.roost("skills", "update", "tidy", "project")
    await stage.roost("skills", "publish", "project/.agents/skills/tidy", "--version", "3.0.0")
    skill = await stage.api(BOB, "GET", "/api/skills/ann/tidy")
    assert len(skill["versions"]) == 3


async def use_leftovers(stage, facts):
    """The run record and the place in the queue of a connector that was killed."""
    (run,) = (stage.shell.home / "pids").glob("*.run")
    listed = json.loads(await stage.roost("list", "--json"))
    (local,) = [each for each in listed if each["name"] == "local"]
    assert (local["status"], local["pid"], local["active"]) == ("stopped", None, 0)
    assert not run.exists()


async def use_agents(stage, facts):
    (wakeup_pipe,) = (stage.shell.home / "queue").glob("*.bell")
    assert json.loads(await stage.roost("runtime", "show", "--json"))["max_active_requests"] == 3
    assert "was answered" in await stage.roost("logs", "local")
    await stage.connect("--name", "local")
    reply = await stage.roost("chat", "local", "three", "--session", facts["local_session"])
    assert reply == "first-conversation turn turn turn uploaded"
    assert not wakeup_pipe.exists()
    await stage.roost("call", "local", "--task", "four", "--with-files")
    assert [path.name for path in (stage.root / "agent-output").iterdir()] == ["heard.txt"]

    await stage.connect("--name", "openclaw")
    assert stage.gateway_requests[0]["device"]["id"] == facts["openclaw_device"]
