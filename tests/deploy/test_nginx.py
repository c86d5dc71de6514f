"""The nginx configuration that we ship, in front of two real nodes."""

import asyncio
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from testbed.processes import Service, accepts_connections, free_port, wait_for
from tests.support.scene import new_identity, until

pytestmark = pytest.mark.system

SHIPPED = Path(__file__).parents[2] / "deploy/nginx.conf"


@pytest.fixture
def hubs(start_hub, store):
    return [start_hub(redis_url=store.url) for _ in "12"]


@pytest.fixture
def front(hubs, stack, tmp_path):
    port, config = free_port(), SHIPPED.read_text()
    for shipped, ours in [
        (":8787", f":{hubs[0].port}"),
        (":8788", f":{hubs[1].port}"),
        (" 8080", f" 127.0.0.1:{port}"),
    ]:
        config = config.replace(shipped, ours)
    temporary = "".join(
        f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    main = "daemon off; master_process off; pid pid; events {} "
    main += f"http {{ access_log off; {temporary}\n{config}}}"
    (tmp_path / "nginx.conf").write_text(main)
    nginx = shutil.which("nginx") or "/usr/sbin/nginx"
    stack.enter_context(
        Service([nginx, "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"], tmp_path / "nginx.log")
    )
    wait_for(lambda: accepts_connections(port), "nginx")
    return SimpleNamespace(
        url=f"http://127.0.0.1:{port}",
        platform=hubs[0].platform,
        socket_url=lambda agent_id: f"ws://127.0.0.1:{port}/ws?agent_id={agent_id}",
    )


async def test_chunks_pass_one_by_one_and_a_hang_up_cancels(hubs, front, scene):
    agent = await scene.agent(front, new_identity(hubs[0]))
    stream, message = await scene.call(front, agent, content="x" * 4_000_000)
    for delta in "abc":
        await agent.chunk(message, delta)
        assert (await stream.next())["delta"] == delta
    await stream.hang_up()
    await agent.expect("cancel")


async def test_relays_get_past_a_node_that_is_draining_or_gone(hubs, front, scene):
    agent = await scene.agent(hubs[1])
    holding = await scene.agent(hubs[0], version=2)
    _, held = await scene.call(hubs[0], holding)

    async def relay_several():
        for _ in range(4):
            stream = await scene.relay(front, agent)
            assert stream.status == 200
            await agent.reply("ok")
            assert await stream.text() == "ok"

    stopping = scene.spawn(asyncio.to_thread(hubs[0].stop))
    await until(lambda: not hubs[0].is_ready())
    await relay_several()
    await holding.done(held)
    assert await stopping == 0
    await relay_several()
