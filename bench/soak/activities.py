"""What the load does to an agent and to the hub. Each activity checks its own outcome."""

import asyncio
import contextlib
import re
import tempfile
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx
import websockets

import roost
from bench.soak.agents import REPLY, ScriptedAgent
from bench.soak.deployment import MAX_BODY_BYTES

AGENTS = "/api/developer/agents"
_TOKENS = "/api/settings/cli-tokens"
_POLL = 0.2


@dataclass(frozen=True)
class Fixtures:
    """One user, whose requests go to either node."""

    url: str
    token: str
    http: httpx.AsyncClient
    client: roost.Client
    sender: roost.Inbox
    file: Path
    retention: int

    async def ask(self, method: str, path: str, body: object = None, status: int = 200) -> Any:
        response = await self.http.request(method, path, json=body)
        assert response.status_code == status, (path, response.status_code, response.text)
        return response.json()


Activity = Callable[[Fixtures, ScriptedAgent], Awaitable[None]]
ACTIVITIES: list[Activity] = []


def _activity(function: Activity) -> Activity:
    ACTIVITIES.append(function)
    return function


@contextlib.contextmanager
def failing_with(code: str) -> Iterator[None]:
    try:
        yield
    except roost.RoostError as error:
        if error.code != code:
            raise
    else:
        raise AssertionError(f"Expected {code}")


@_activity
async def finished_call(fixtures: Fixtures, agent: ScriptedAgent) -> None:
    assert await fixtures.client.call(agent.id, "slow").text() == REPLY


@_activity
async def failed_call(fixtures: Fixtures, agent: ScriptedAgent) -> None:
    with failing_with("agent_busy"):
        await fixtures.client.call(agent.id, "fail").text()


@_activity
async def timed_out_call(fixtures: Fixtures, agent: ScriptedAgent) -> None:
    with failing_with("timeout"):
        await fixtures.client.call(agent.id, "hang").text()


@_activity
async def cancelled_call(fixtures: Fixtures, agent: ScriptedAgent) -> None:
    command, stopped = agent.endless_command()
    with failing_with("cancelled"):
        async for _ in (call := fixtures.client.call(agent.id, command)):
            await call.cancel()
    await stopped.wait()


@_activity
async def abandoned_calls(fixtures: Fixtures, agent: ScriptedAgent) -> None:
    async def hang_up(*, resumable: bool) -> None:
        command, stopped = agent.endless_command()
        body = {"task_description": command, "resumable": resumable}
        path, accept = f"/api/agents/{agent.id}/call", {"Accept": "text/event-stream"}
        async with fixtures.http.stream("POST", path, json=body, headers=accept) as response:
            await _read_up_to(response.aiter_lines(), '"chunk"')
        await stopped.wait()

    await asyncio.gather(hang_up(resumable=False), hang_up(resumable=True))


async def _read_up_to(lines: AsyncIterator[str], text: str) -> None:
    while text not in await anext(lines):
        pass


@_activity
async def call_by_an_agent(fixtures: Fixtures, agent: ScriptedAgent) -> None:
    assert await fixtures.client.call(agent.id, "delegate").text() == REPLY


@_activity
async def async_task(fixtures: Fixtures, agent: ScriptedAgent) -> None:
    path, body = f"/api/agents/{agent.id}", {"task_description": "reply", "mode": "async"}
    request_id = (await fixtures.ask("POST", f"{path}/call", body, 202))["request_id"]
    while "result" not in (task := await fixtures.ask("GET", f"{path}/task-status/{request_id}")):
        await asyncio.sleep(_POLL)
    assert task["result"] == REPLY


@_activity
async def answered_question(fixtures: Fixtures, agent: ScriptedAgent) -> None:
    assert await fixtures.client.call(agent.id, "ask", on_question=lambda _: "Red").text() == "Red"


@_activity
async def unanswered_question(fixtures: Fixtures, agent: ScriptedAgent) -> None:
    assert await fixtures.client.call(agent.id, "approve").text() == "False"


@_activity
async def cancelled_question(fixtures: Fixtures, agent: ScriptedAgent) -> None:
    call = await fixtures.client.start(agent.id, "ask", interactive=True)
    with failing_with("cancelled"):
        async for event in call.events():
            if isinstance(event, roost.QuestionEvent):
                await call.cancel()


@_activity
async def a2a_task(fixtures: Fixtures, agent: ScriptedAgent) -> None:
    message = {"messageId": str(uuid.uuid4()), "role": "ROLE_USER", "parts": [{"text": "reply"}]}
    body = {"jsonrpc": "2.0", "id": 1, "method": "SendMessage", "params": {"message": message}}
    task = (await fixtures.ask("POST", f"/a2a/{agent.id}", body))["result"]["task"]
    assert task["status"]["state"] == "TASK_STATE_COMPLETED", task


@_activity
async def chat_session(fixtures: Fixtures, agent: ScriptedAgent) -> None:
    path = f"/api/agents/{agent.id}/chat"
    session: dict[str, str] = {}
    for _ in range(2):
        response = await fixtures.http.post(path, json={"message": "reply"}, headers=session)
        assert '"finish"' in response.text, response.text
        session = {"X-Session-Key": response.headers["X-Session-Key"]}


@_activity
async def file_transfers(fixtures: Fixtures, agent: ScriptedAgent) -> None:
    assert (await fixtures.client.upload(agent.id, fixtures.file)).path == "hub"
    with tempfile.TemporaryDirectory() as folder:
        transfer = await fixtures.client.call(agent.id, "files", with_files=True).download(folder)
        assert transfer
        assert transfer.files[0].read_bytes() == fixtures.file.read_bytes()


@_activity
async def console_sign_in(fixtures: Fixtures, agent: ScriptedAgent) -> None:
    """Sign in with a new key, then revoke that key to sign out."""
    key = await fixtures.ask("POST", _TOKENS, status=201)
    async with httpx.AsyncClient(base_url=fixtures.url, verify=False, trust_env=False) as browser:
        form = re.search(r'data-form-token="(\w+)"', (await browser.get("/login")).text)
        assert form
        await browser.post("/login", data={"form_token": form[1], "key": key["token"]})
        assert agent.id in (await browser.get(f"/agents/{agent.id}")).raise_for_status().text
    await fixtures.ask("DELETE", f"{_TOKENS}/{key['id']}")


@_activity
async def refused_requests(fixtures: Fixtures, agent: ScriptedAgent) -> None:
    path = f"/api/agents/{agent.id}/call"
    await fixtures.ask("POST", path, {"task_description": 5}, 400)
    await fixtures.ask("POST", path, {"task_description": "x" * MAX_BODY_BYTES}, 413)
    await fixtures.ask("POST", f"/api/agents/{uuid.uuid4()}/call", {"task_description": "x"}, 404)
    unknown = {"Authorization": f"Bearer {uuid.uuid4()}"}
    assert (await fixtures.http.get(AGENTS, headers=unknown)).status_code == 401
    socket_url = f"ws{fixtures.url.removeprefix('http')}/ws?agent_id={uuid.uuid4()}"
    async with websockets.connect(socket_url, proxy=None) as socket:
        await socket.send("not a login")
        await socket.wait_closed()


async def mail(fixtures: Fixtures, agent: ScriptedAgent) -> None:
    """One message is read, and one is left to expire or to be deleted with its recipient."""
    keys = roost.InboxKeys.generate(agent.id)
    keys.certify()
    with tempfile.TemporaryDirectory() as folder:
        async with roost.Inbox(keys, fixtures.url, peers=Path(folder, "peers")) as inbox:
            await inbox.register(token=fixtures.token)
            await inbox.allow(fixtures.sender.keys.agent_id)
            waiting = asyncio.ensure_future(anext(aiter(inbox)))
            await fixtures.sender.send(agent.id, "read", ttl=fixtures.retention)
            await inbox.acknowledge(await waiting)
            await fixtures.sender.send(agent.id, "unread", ttl=fixtures.retention)
