"""Sets up agents and callers for one test, and clears them away."""

import asyncio
import time
import uuid
from urllib.parse import quote

import httpx
from websockets.asyncio.client import connect

from tests.support.wire import PATIENCE, Identity, WireAgent, WireStream


async def until(condition, timeout=PATIENCE, interval=0.02):
    """Wait for a plain or async function to return something true, and return that."""
    deadline = time.monotonic() + timeout
    while True:
        result = condition()
        if result := (await result if asyncio.iscoroutine(result) else result):
            return result
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(interval)


def new_identity(hub, token=None):
    token = token or hub.create_user()
    return Identity(hub.create_agent(token), token)


class Scene:
    def __init__(self):
        limits = httpx.Limits(max_connections=None, max_keepalive_connections=0)
        self.http = httpx.AsyncClient(
            verify=False, trust_env=False, timeout=PATIENCE, limits=limits
        )
        self._agents = []
        self._tasks = []

    async def socket(self, hub, identity=None, version=3, binary=False, **options):
        identity = identity or new_identity(hub)
        options = {"ping_interval": None, "max_size": None, "proxy": None, **options}
        socket = await connect(hub.socket_url(identity.id), compression=None, **options)
        self._agents.append(WireAgent(socket, identity, version, binary))
        return self._agents[-1]

    async def agent(self, hub, identity=None, version=3, binary=False, **register):
        agent = await self.socket(hub, identity, version, binary)
        assert (await agent.register(**register))["status"] == "ok"
        return agent

    async def replica(self, hub, identity=None, **register):
        return await self.agent(hub, identity, replica=True, **register)

    async def reconnect(self, hub, agent, *held_messages, **register):
        resume = [message["request_id"] for message in held_messages]
        return await self.agent(
            hub, agent.identity, instance_id=agent.instance, resume=resume, **register
        )

    async def request(self, hub, method, path, body=None, headers=None):
        """As the platform, unless `headers` are given."""
        content = {"content": body} if isinstance(body, bytes) else {"json": body}
        headers = hub.platform if headers is None else headers
        request = self.http.build_request(method, hub.url + path, headers=headers, **content)
        return WireStream(await self.http.send(request, stream=True))

    async def json(self, hub, method, path, body=None, headers=None, status=None):
        response = await self.request(hub, method, path, body, headers)
        found = await response.json()
        assert response.status == status if status else response.status < 300, (
            response.status,
            found,
        )
        return found

    async def relay(self, hub, agent, **fields):
        body = {"agent_id": agent.id, "session_id": uuid.uuid4().hex, "content": "hello"}
        return await self.request(
            hub, "POST", "/api/relay", {**body, "request_id": uuid.uuid4().hex, **fields}
        )

    async def call(self, hub, agent, **fields):
        """A relayed call that has reached its agent: the stream, and the message."""
        stream = await self.relay(hub, agent, **fields)
        assert stream.status in (200, 202), await stream.json()
        return stream, await agent.expect("message")

    async def events(self, hub, agent, message, after=None, headers=None):
        path = f"/api/agents/{agent.id}/calls/{quote(message['request_id'], safe='')}/events"
        position = {} if after is None else {"Last-Event-ID": str(after)}
        return await self.request(
            hub, "GET", path, headers={**(headers or hub.platform), **position}
        )

    async def status(self, hub, agent):
        return await self.json(hub, "GET", f"/api/agents/{agent.id}/status")

    async def offline(self, hub, agent):
        async def is_offline():
            return not (await self.status(hub, agent))["online"]

        await until(is_offline)

    async def task(self, hub, agent, message):
        path = f"/api/task-status?agent_id={agent.id}&request_id={message['request_id']}"
        return await self.json(hub, "GET", path)

    async def finished_task(self, hub, agent, message):
        async def finished():
            task = await self.task(hub, agent, message)
            return task if task["status"] != "running" else None

        return await until(finished)

    def spawn(self, work):
        self._tasks.append(asyncio.ensure_future(work))
        return self._tasks[-1]

    def keep_beating(self, agent, interval=0.1):
        async def beat():
            while True:
                await agent.heartbeat()
                await asyncio.sleep(interval)

        return self.spawn(beat())

    async def close(self):
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        for agent in self._agents:
            agent.cut()
        await self.http.aclose()
