"""Set-ups for the rows about calls on record. Each row makes a call as its case describes it."""

from dataclasses import dataclass

from tests.hub.access.credentials import Credential
from tests.hub.access.requests import Request, request, setup
from tests.hub.access.surfaces import case_of, surface_of
from tests.hub.access.table import AGENT, CALL, CALL_LIST, IDLE_SESSIONS, RECORDS, STORAGE
from tests.support.people import Person
from tests.support.posters import unique
from tests.support.scene import until

_FILLER = "x" * 270_000
"""A call of this size is archived as soon as it has ended."""


def _rows(surface, prefix=""):
    """The surface's rows that have a case, of which the name begins with `prefix`."""
    rows = [row for row in RECORDS if surface_of(row) == surface and case_of(row)]
    return [row for row in rows if case_of(row).startswith(prefix)]


@dataclass(kw_only=True)
class Reading(Request):
    parts: tuple
    """A success has all of these, and a refusal none."""

    def _judge(self, answer):
        found = [part in answer.text for part in self.parts]
        if any(found):
            return (answer.status == 200 and all(found)) or None
        return False if self.withheld in answer.text or answer.status in self.refusals else None


def _reading(world, row, parts, withheld, names=None, query=None):
    usual = request(world, row, names, query=query, agent=world.recorder, withheld=withheld)
    return Reading(**vars(usual), parts=tuple(parts))


@dataclass
class Call:
    names: dict
    metadata: tuple
    in_record: tuple
    """A text from each part of the content that its record has, the reply first."""
    in_events: tuple


async def _call(world, row):
    """Reading uses nothing up, so a row's trials share one call, while that is the newest."""
    if row not in world.recorded:
        world.recorded = {row: await _make_call(world, case_of(row))}
    return world.recorded[row]


async def _make_call(world, case):
    scene, hub, socket = world.scene, world.hub, world.recorder_socket
    message, data, reply, step, question, cause, model, code = (unique("x") for _ in range(8))
    # The setting is the opposite by the time that the call is read.
    is_open = "open to the owner" in case
    await world.owner.update(world.recorder, owner_reads_calls=is_open)
    if "relayed" in case:
        await scene.relay(hub, socket, mode="async", content=message)
    else:
        body = {"task_description": message, "data": data, "mode": "async", "interactive": True}
        await scene.json(hub, "POST", f"/api/agents/{socket.id}/call", body, _caller(world, case))
    await world.owner.update(world.recorder, owner_reads_calls=not is_open)

    sent = await socket.expect("message")
    await socket.chunk(sent, reply)
    await socket.chunk(sent, step + (_FILLER if "archived" in case else ""), kind="thinking")
    await socket.ask(sent, prompt=question, to="owner")
    await socket.answer("error", sent, code=code, message=cause, usage={"model": model})
    await socket.acknowledged(sent, 4)

    names, metadata = {"request_id": sent["request_id"]}, (sent["request_id"], code, model)
    call = Call(names, metadata, (reply, cause, question, message), (reply, cause, step))
    if "relayed" not in case:
        call.in_record += (data, sent["session_id"])
        call.in_events += (question,)
    await _move_content(world, case, call, sent["session_id"])
    return call


def _caller(world, case):
    if "platform's" in case:
        return world.hub.platform
    if "sibling's" in case:
        return Person(world.scene, world.hub, world.sibling.key).bearer
    return world.stranger.bearer if "stranger's" in case else world.owner.bearer


async def _move_content(world, case, call, session_key):
    def is_in_store():
        pattern = f"*{{a:{world.recorder.id}}}:call:{call.names['request_id']}"
        return bool(world.store.execute("KEYS", pattern))

    if "archived" in case:
        await until(lambda: not is_in_store())
        return
    assert is_in_store()
    if "session deleted" in case:
        path, headers = f"/api/agents/{world.recorder.id}", _caller(world, case)
        record = f"{path}/calls/{call.names['request_id']}"
        before = await world.scene.json(world.hub, "GET", record, headers=headers)
        assert before["result"] == call.in_record[0]
        await world.scene.json(world.hub, "DELETE", f"{path}/sessions/{session_key}", None, headers)


@setup(*_rows(f"GET {CALL}", "seeing"))
async def record(world, row):
    call = await _call(world, row)
    return _reading(world, row, call.metadata, '"not_found"', call.names)


@setup(*_rows(f"GET {CALL}", "reading"))
async def content(world, row):
    call = await _call(world, row)
    return _reading(world, row, call.in_record, '"message":null', call.names)


@setup(*_rows(f"GET {CALL}/events"))
async def events(world, row):
    call = await _call(world, row)
    return _reading(world, row, call.in_events, '"not_found"', call.names)


@setup(*_rows(CALL_LIST))
async def listed(world, row):
    call, case = await _call(world, row), case_of(row)
    query = None if "among all agents" in case else {"agent_id": world.recorder.id}
    parts = call.in_record if case.startswith("reading") else call.metadata
    return _reading(world, row, parts, '"calls"', query=query)


@setup(*_rows(f"GET {AGENT}/stats"))
async def callers_in_statistics(world, row):
    await _call(world, row)
    return _reading(world, row, ['"by_caller"', world.stranger.login], '"total_calls"')


@setup(*_rows(STORAGE))
async def storage(world, row):
    """Only one account has called this agent, so only its use names the agent."""
    if row not in world.recorded:
        agent = world.recorded[row] = await world.owner.publish()
        path, headers = f"/api/agents/{agent.id}/call", _caller(world, case_of(row))
        await world.scene.json(world.hub, "POST", path, {"task_description": "x"}, headers)
        await agent.reply("x")
    return request(world, row, shows=world.recorded[row].id, withheld='"used_bytes"')


@setup(IDLE_SESSIONS)
async def no_idle_sessions(world, row):
    return request(world, row, query={"idle_for": 86_400})


@setup(f"{IDLE_SESSIONS} | deleting the owner's session")
async def idle_session(world, row):
    agent = await world.owner.publish()
    await world.owner.converse(agent)
    options = {"shows": '"deleted":1', "withheld": '"deleted":0'}
    return request(world, row, {"agent_id": agent.id}, query={"idle_for": 0}, **options)


@setup(f"GET {AGENT}")
async def agent(world, row):
    return request(world, row, shows='"owner_reads_calls":false')


@setup(f"GET {CALL}/history")
async def earlier_turns(world, row):
    if row not in world.recorded:
        world.recorded[row] = await _second_turn(world, row)
    return world.recorded[row]


async def _second_turn(world, row):
    socket, turn = world.recorder_socket, (unique("x"), unique("x"))
    session = {"X-Session-Key": (await world.stranger.converse(socket, *turn))[1]}
    await world.stranger.call(socket, headers=session)
    message = await socket.expect("message")
    trial = _reading(world, row, turn, '"unauthorized"', {"request_id": message["request_id"]})
    trial.headers, trial.refusals = {"X-Call-Token": message["call_token"]}, (401,)
    assert (await trial.attempt(Credential())).got_through
    match case_of(row):
        case "no token":
            trial.headers = {}
        case "token of another call in the session":
            await world.stranger.call(socket, headers=session)
            trial.headers = {"X-Call-Token": (await socket.expect("message"))["call_token"]}
        case "token of another agent's call with that id":
            other = await world.stranger.create()
            other = await world.scene.agent(world.hub, other, features=["call_tokens"])
            await world.stranger.call(other, request_id=message["request_id"])
            trial.headers = {"X-Call-Token": (await other.expect("message"))["call_token"]}
        case "ended call":
            await socket.done(message)
            await socket.acknowledged(message, 1)
            trial.refusals = (410,)
    return trial
