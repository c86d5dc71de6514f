"""The agent on one node and everybody else on another, over every kind of store."""

import asyncio
import contextlib
import hashlib
import time

import pytest
import trustme

from roost_hub.store.embedded import embedded_store
from testbed.processes import free_port, wait_for
from testbed.stores import DEBIAN_REDIS, DURABLE, StoreProcess, cluster, sentinel_group
from tests.support.holders import Holder
from tests.support.issuers import ISSUERS_SETTING, ROOT
from tests.support.mailers import correspondents
from tests.support.people import Person
from tests.support.posters import Poster
from tests.support.scene import new_identity, until
from tests.support.scrapes import Scrape
from tests.support.skills import fetch, publish, zipped


def tls_url(directory, stack):
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(directory / "ca.pem")
    pem = directory / "server.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    config = [
        *DURABLE,
        f"tls-port {port}",
        "tls-auth-clients no",
        f"tls-cert-file {pem}",
        f"tls-key-file {pem}",
    ]
    server = stack.enter_context(StoreProcess(directory, program=DEBIAN_REDIS, config=config))
    return f"rediss://:{server.password}@127.0.0.1:{port}?ssl_ca_certs={directory / 'ca.pem'}"


@pytest.fixture(
    scope="module",
    params=[
        "embedded",
        *(
            pytest.param(kind, marks=pytest.mark.system)
            for kind in ("redis", "tls", "cluster", "sentinel")
        ),
    ],
)
def nodes(request, tmp_path_factory, checked_hub):
    """Two hubs on one store. Under Sentinel, they have lived through a failover."""
    directory = tmp_path_factory.mktemp("store")
    with contextlib.ExitStack() as stack:
        match request.param:
            case "embedded":
                urls = [stack.enter_context(embedded_store(directory))] * 2
            case "redis":
                urls = [stack.enter_context(StoreProcess(directory, program=DEBIAN_REDIS)).url] * 2
            case "tls":
                urls = [tls_url(directory, stack)] * 2
            case "cluster":
                masters = stack.enter_context(cluster(directory, DEBIAN_REDIS))
                seeds = ",".join(f"127.0.0.1:{master.port}" for master in masters)
                urls = [masters[0].url, f"redis+cluster://:{masters[0].password}@{seeds}"]
            case "sentinel":
                group = stack.enter_context(sentinel_group(directory, DEBIAN_REDIS))
                urls = [group.url] * 2
        hubs = [stack.enter_context(checked_hub(redis_url=url, **ISSUERS_SETTING)) for url in urls]
        if request.param == "sentinel":
            group.fail_over()
            wait_for(lambda: len(group.replica.execute("PUBSUB", "SHARDCHANNELS")) == 2, "the hubs")
            wait_for(lambda: all(hub.is_ready() for hub in hubs), "the hubs")
        yield hubs


async def test_a_reply_streams_across_nodes(nodes, scene):
    near, far = nodes
    agent = await scene.agent(near, version=2)
    stream, message = await scene.call(far, agent)
    await agent.chunk(message, "first")
    assert await stream.next() == {"type": "chunk", "delta": "first"}
    await agent.heartbeat()
    assert await stream.next() == {"type": "keepalive"}
    deltas = [f"{number:04} " * 100 for number in range(5000)]
    for delta in deltas:
        await agent.chunk(message, delta)
    await agent.done(message)
    assert await stream.text() == "".join(deltas)


async def test_status_and_by_token_are_the_same_everywhere(nodes, scene):
    near, far = nodes
    agent = await scene.agent(near, capabilities=["x"])
    await agent.heartbeat(active_sessions=2)

    async def agreed():
        status = await scene.status(far, agent)
        return status["active_sessions"] == 2 and status == await scene.status(near, agent)

    await until(agreed)
    body = {"token_hash": hashlib.sha256(agent.identity.token.encode()).hexdigest()}
    assert len((await scene.json(far, "POST", "/api/agents-by-token", body))["agents"]) == 1
    await agent.socket.close()
    await scene.offline(far, agent)


@pytest.mark.parametrize("how", ["hang up", "by request", "by session", "by route"])
async def test_a_cancel_crosses_nodes(nodes, scene, how):
    near, far = nodes
    agent = await scene.agent(near)
    stream, message = await scene.call(far, agent)
    watcher = await scene.events(near, agent, message)
    session = {"agent_id": agent.id, "session_id": message["session_id"]}
    match how:
        case "hang up":
            await stream.hang_up()
        case "by request":
            await scene.json(
                far, "POST", "/api/cancel", {**session, "request_id": message["request_id"]}
            )
        case "by session":
            await scene.json(far, "POST", "/api/cancel", session)
            await agent.expect("cancel")
        case "by route":
            await scene.json(
                far, "POST", f"/api/agents/{agent.id}/calls/{message['request_id']}/cancel"
            )
    assert (await agent.expect("cancel"))["request_id"] == message["request_id"]
    assert (await watcher.failure())["code"] == "cancelled"


async def test_revocation_and_disconnect_reach_the_socket_within_a_second(nodes, scene):
    near, far = nodes
    revoked, disconnected = await scene.agent(near), await scene.agent(near)
    stream, _ = await scene.call(far, revoked)
    tokens = "/api/settings/cli-tokens"
    (token,) = (await scene.json(far, "GET", tokens, headers=revoked.identity.bearer))["tokens"]
    await scene.json(far, "DELETE", f"{tokens}/{token['id']}", headers=revoked.identity.bearer)
    answered = time.monotonic()
    assert (await revoked.closed())[0] == 4002
    assert time.monotonic() - answered < 1
    assert (await stream.failure())["code"] == "agent_offline"

    assert (await scene.json(far, "POST", "/api/disconnect", {"agent_id": disconnected.id}))[
        "was_online"
    ]
    assert (await disconnected.closed())[0] == 4002


async def test_a_login_on_another_node_replaces_the_socket(nodes, scene):
    near, far = nodes
    old = await scene.agent(near, version=2)
    stream, _ = await scene.call(near, old)
    new = await scene.agent(far, old.identity)
    assert (await old.closed())[0] == 4001
    assert (await stream.failure())["code"] == "agent_offline"
    stream = await scene.relay(near, new)
    await new.reply("new")
    assert await stream.text() == "new"


async def test_a_call_follows_its_agent_from_node_to_node(nodes, scene):
    agent = await scene.agent(nodes[0])
    stream, message = await scene.call(nodes[0], agent, resumable=True)
    for move in range(1, 5):
        await agent.chunk(message, str(move), seq=move)
        assert await stream.next() == {"type": "chunk", "delta": str(move), "id": move}
        if move % 2:
            agent.cut()
        agent = await scene.reconnect(nodes[move % 2], agent, message)
        for seq in range(agent.registered["resume"][message["request_id"]] + 1, move + 1):
            await agent.chunk(message, str(seq), seq=seq)
    await agent.done(message, seq=5)
    assert await stream.rest() == [{"type": "done", "id": 5}]
    assert await (await scene.events(nodes[1], agent, message, after=1)).text() == "234"


async def test_a_task_is_started_on_one_node_and_read_on_any(nodes, scene):
    near, far = nodes
    agent = await scene.agent(near)
    await scene.relay(far, agent, mode="async")
    message = await agent.reply("a", "b")
    for node in nodes:
        assert (await scene.finished_task(node, agent, message))["result"] == "ab"


async def test_the_same_post_to_both_nodes_runs_once(nodes, scene):
    agent = await scene.agent(nodes[0], new_identity(nodes[1]))
    same = {"request_id": "r", "session_id": "s", "resumable": True}
    streams = await asyncio.gather(*(scene.relay(node, agent, **same) for node in nodes * 2))
    await agent.reply("once")
    assert [await stream.text() for stream in streams] == ["once"] * 4
    assert (await scene.call(nodes[1], agent))[1]["request_id"] != "r"


@pytest.mark.parametrize("host", [0, 1], ids=["agent on the first", "agent on the second"])
async def test_a_repeat_on_another_node_outlives_the_first_connection(nodes, scene, host):
    agent = await scene.agent(nodes[host])
    same = {"request_id": "r", "session_id": "s"}
    first, message = await scene.call(nodes[0], agent, **same)
    second = await scene.relay(nodes[1], agent, **same)
    await first.hang_up()

    # A hang-up has no reply. Once a later one has taken effect, so has this one.
    marker, marker_message = await scene.call(nodes[0], agent)
    await marker.hang_up()
    assert (await agent.expect("cancel"))["request_id"] == marker_message["request_id"]
    await agent.chunk(message, "still here")
    assert (await second.next())["delta"] == "still here"

    await second.hang_up()
    assert (await agent.expect("cancel"))["request_id"] == "r"


async def test_mail_crosses_nodes_by_poll_and_by_push(nodes, scene):
    sender, recipient = await correspondents(scene, *nodes)
    message = sender.message(recipient, "polled")
    sent = await sender.post(message)
    await sender.post(message, status=409)
    assert await recipient.pending() == ["polled"]
    await recipient.ack(sent)
    socket = await recipient.connect()
    await sender.send(recipient, "pushed")
    assert recipient.open(await socket.expect("inbox_message")) == "pushed"
    assert await recipient.pending() == ["pushed"]


async def test_a_scrape_of_one_node_covers_both(nodes, scene):
    sender, recipient = await correspondents(scene, *nodes)
    before = Scrape(nodes[0]).sum("inbox_backlog")
    await sender.send(recipient)
    for scrape in map(Scrape, reversed(nodes)):
        assert (scrape.nodes_up(), scrape.sum("inbox_backlog")) == ([1, 1], before + 1)


async def test_an_identity_is_enrolled_and_revoked_on_one_node_for_all(nodes, scene):
    holder = Holder(scene, nodes)
    await holder.enrol(ident := holder.certified())
    assert await holder.log_in(ident) == "ok"
    await scene.json(nodes[0], "POST", "/api/identity/frames", ROOT.revoke(holder.nid), {})
    assert (await holder.socket.closed())[0] == 4002
    assert await holder.log_in(ident) == "NIP-CERT-REVOKED"


async def test_a_post_on_one_node_reaches_a_socket_and_a_search_on_another(nodes, scene):
    writer, reader = [await Poster.register(scene, node) for node in nodes[:2]]
    socket = await scene.agent(nodes[1], reader.identity, capabilities=["board"])
    post = await writer.post(await writer.found(), f"For @{reader.name}", tags=["t"])
    assert (await socket.expect("notification"))["payload"]["post_id"] == post["id"]
    assert await reader.json("GET", f"/search?q={reader.name}") == [post]
    await reader.comment(post)
    assert (await writer.edit(post, title="New", pinned=True))["comment_count"] == 1


async def test_a_skill_published_on_one_node_is_fetched_from_another(nodes, scene):
    author, package = Person(scene, nodes[0]), zipped({"data": bytes(300_000)})
    for each in (zipped({"old": ""}), package):
        await publish(author, package=each)
    download = f"{author.login}/notes/download"
    assert (await fetch(scene, nodes[1], author, download)).content == package
    await author.at(nodes[1]).json("DELETE", "/api/skills/notes")
    assert (await fetch(scene, nodes[0], author, download)).status_code == 404
