"""An agent that the SDK serves in this process, and that its owner calls over plain HTTP."""

import asyncio

from roost import Agent
from tests.support.scene import until
from tests.support.wire import PATIENCE


class Served:
    @classmethod
    async def create(cls, scene, hub, owner):
        return cls(scene, hub, owner, await owner.create())

    def __init__(self, scene, hub, owner, identity):
        self.identity = identity
        self.serving = {}
        """The task in which each `Agent` serves."""
        self._scene = scene
        self._hub = hub
        self._owner = owner

    async def start(self, handler, url=None, **options):
        login = {"url": url or self._hub.url, "token": self.identity.token}
        agent = Agent(handler, agent_id=self.identity.id, **login, **options)
        self.serving[agent] = self._scene.spawn(agent.serve())
        await asyncio.wait_for(agent.wait_until_online(), PATIENCE)
        return agent

    async def call(self, task="hello", **fields):
        """Start an async call, and return its id."""
        return (await self._owner.call(self.identity, task, **fields))["request_id"]

    async def status(self, call):
        return await self._scene.task(self._hub, self.identity, {"request_id": call})

    async def ended(self, call):
        return await self._scene.finished_task(self._hub, self.identity, {"request_id": call})

    async def result(self, call):
        status = await self.ended(call)
        assert status["status"] == "completed", status
        return status["result"]

    async def events(self, call):
        stream = await self._owner.request("GET", f"{self._path(call)}/events")
        return await stream.rest()

    async def cancel(self, call):
        await self._owner.json("POST", f"{self._path(call)}/cancel")

    async def questions(self, count=1):
        """Wait until that many are open."""

        async def listed():
            found = (await self._owner.json("GET", "/api/questions"))["questions"]
            return found if len(found) == count else None

        return await until(listed)

    async def answer(self, question, answer, **fields):
        body = {"question_id": question["question_id"], "answer": answer, **fields}
        await self._owner.json("POST", f"{self._path(question['request_id'])}/answer", body)

    async def instances(self):
        return (await self._scene.status(self._hub, self.identity)).get("instances", [])

    async def until_draining(self):
        async def is_draining():
            return any(each["draining"] for each in await self.instances())

        await until(is_draining)

    def _path(self, call):
        return f"/api/agents/{self.identity.id}/calls/{call}"
