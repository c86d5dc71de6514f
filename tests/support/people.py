"""Users of the platform API."""

import uuid

from tests.support.wire import Identity

AGENTS = "/api/developer/agents"
TOKENS = "/api/settings/cli-tokens"


class Person:
    """Whoever holds `token`; without one, a new user."""

    def __init__(self, scene, hub, token=None):
        self.login = None if token else f"user-{uuid.uuid4().hex[:12]}"
        self.token = token or hub.create_user(self.login)
        self.bearer = {"Authorization": f"Bearer {self.token}"}
        self._scene = scene
        self._hub = hub

    def at(self, node):
        return Person(self._scene, node, self.token)

    async def request(self, method, path, body=None, headers=None):
        headers = {**self.bearer, **(headers or {})}
        return await self._scene.request(self._hub, method, path, body, headers)

    async def json(self, method, path, body=None, headers=None, status=None):
        headers = {**self.bearer, **(headers or {})}
        return await self._scene.json(self._hub, method, path, body, headers, status)

    async def create(self, name="agent", **fields):
        created = await self.json("POST", AGENTS, {"name": name, **fields})
        return Identity(created["agent"]["id"], self.token)

    async def update(self, agent, status=None, **fields):
        return await self.json("PUT", f"{AGENTS}/{agent.id}", fields, status=status)

    async def connect(self, name="agent", version=3, speaks=(), **fields):
        """A new agent, online. `speaks` lists the capabilities of its socket."""
        identity = await self.create(name, **fields)
        return await self._scene.agent(self._hub, identity, version, capabilities=list(speaks))

    async def publish(self, name="agent", **options):
        agent = await self.connect(name, **options)
        await self.update(agent, is_published=True)
        return agent

    async def ticket(self, agent, **fields):
        return await self.json("POST", f"{AGENTS}/{agent.id}/connect-ticket", fields)

    async def key_for(self, agent):
        """The holder of a key that acts for `agent` alone."""
        path = f"/api/connect/{(await self.ticket(agent))['ticket']}"
        redeemed = await self._scene.json(self._hub, "GET", path, headers={})
        return Person(self._scene, self._hub, redeemed["token"])

    async def call(self, agent, task="hello", headers=None, status=202, **fields):
        body = {"task_description": task, "mode": "async", **fields}
        return await self.json("POST", f"/api/agents/{agent.id}/call", body, headers, status)

    async def stream(self, agent, task="hello", headers=None, **fields):
        """A streamed call, past its `start` event."""
        body = {"task_description": task, "mode": "stream", **fields}
        stream = await self.request("POST", f"/api/agents/{agent.id}/call", body, headers)
        assert (await stream.next())["type"] == "start"
        return stream

    async def task(self, agent, call):
        return await self.json("GET", f"/api/agents/{agent.id}/task-status/{call['request_id']}")

    async def answer(
        self, agent, call, answer, question_id="q", status=200, headers=None, **fields
    ):
        path = f"/api/agents/{agent.id}/calls/{call['request_id']}/answer"
        body = {"question_id": question_id, "answer": answer, **fields}
        return await self.json("POST", path, body, headers, status)

    async def record(self, agent, call, status=None):
        path = f"/api/agents/{agent.id}/calls/{call['request_id']}"
        return await self.json("GET", path, status=status)

    async def calls(self, query=""):
        return (await self.json("GET", f"/api/calls?{query}"))["calls"]

    async def used_bytes(self):
        return (await self.json("GET", "/api/storage"))["used_bytes"]

    async def questions(self, query=""):
        return (await self.json("GET", f"/api/questions?{query}"))["questions"]

    async def chat(self, agent, message="hello", headers=None, **fields):
        body = {"message": message, **fields}
        return await self.request("POST", f"/api/agents/{agent.id}/chat", body, headers)

    async def converse(self, agent, message="hello", reply="hi", session=None):
        """One finished turn. Returns its call's id and its session's key."""
        stream = await self.chat(agent, message, {"X-Session-Key": session} if session else None)
        await agent.reply(reply)
        assert (await stream.rest())[-1]["type"] == "finish"
        return stream.headers["X-Call-Id"], stream.headers["X-Session-Key"]

    async def discover(self, query=""):
        return await self.json("GET", f"/api/agents/discover?{query}")

    async def subscribe(self, author):
        return await self.json("POST", f"/api/authors/{author.login}/subscribe")
