import asyncio

from roost import Agent, Client, Request
from roost_adapters import Adapter, AdapterOptions, Session
from roost_adapters.connector import Connector
from tests.support.scene import new_identity, until


class RecordingSession(Session):
    def __init__(self, adapter):
        self.adapter = adapter
        self.received = []

    async def send(self, request):
        self.received.append(request.content)
        self.adapter.started += 1

    async def events(self):
        await self.adapter.may_answer.wait()
        yield "".join(self.received)


class RecordingAdapter(Adapter):
    def __init__(self, project):
        super().__init__(AdapterOptions(project=project, state=project))
        self.started = self.destroyed = 0
        self.may_answer = asyncio.Event()

    async def create_session(self, session_id):
        return RecordingSession(self)

    async def destroy_session(self, session):
        self.destroyed += 1


async def ask(connector, content, session, client="c"):
    request = Request(content=content, request_id=content, session_id=session, client_id=client)
    return "".join([chunk.delta async for chunk in connector.reply(request)])


async def test_a_session_takes_its_own_callers_requests_in_order(tmp_path):
    connector = Connector(adapter := RecordingAdapter(tmp_path))
    answers = asyncio.gather(
        ask(connector, "a", "s"), ask(connector, "b", "s"), ask(connector, "x", "s", "other")
    )
    await until(lambda: adapter.started == 2)
    adapter.may_answer.set()
    assert await answers == ["a", "ab", "x"]


async def test_requests_past_the_limit_wait(tmp_path):
    slots = asyncio.Semaphore(2)
    connector = Connector(adapter := RecordingAdapter(tmp_path), slot=lambda: slots)
    answers = asyncio.gather(*(ask(connector, "a", str(n)) for n in range(5)))
    await until(lambda: adapter.started)
    assert adapter.started == 2
    adapter.may_answer.set()
    assert len(await answers) == 5


async def test_an_idle_session_is_destroyed(hub, scene, tmp_path):
    identity, connector = (
        new_identity(hub),
        Connector(adapter := RecordingAdapter(tmp_path), session_lifetime=0.1),
    )
    agent = Agent(connector.reply, agent_id=identity.id, url=hub.url, token=identity.token)
    scene.spawn(connector.serve(agent))
    await agent.wait_until_online()
    adapter.may_answer.set()
    async with Client(hub.url, identity.token) as client:
        assert await client.call(identity.id, "a").text() == "a"
    assert await until(lambda: adapter.destroyed) == 1
