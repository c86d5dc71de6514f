"""Partitions: an agent that calls another lends it nobody's session, history or workspace."""

import json
import re
import uuid

import pytest
import redis

from tests.support.a2a import user_message
from tests.support.people import Person
from tests.support.scene import until
from tests.support.wire import Identity

OFFER = {"transfer_id": "t1", "zip_size": 1, "zip_sha256": "0" * 64, "file_count": 1}
FORMS = ["call", "chat", "own key", "a2a", "socket", "relay"]


class Chain:
    """An owner's published agent `front`, which calls their published agent `notes`."""

    @classmethod
    async def start(cls, scene, hub, owner):
        self = cls()
        self.scene, self.hub, self.owner = scene, hub, owner
        self.front, self.notes = await owner.publish("front"), await owner.publish("notes")
        self.own_key = await owner.key_for(self.front)
        self.as_front = {"X-Caller-Agent-Id": self.front.id}
        return self

    async def parent_from(self, person, **fields):
        await person.call(self.front, **fields)
        return (await self.front.expect("message"))["request_id"]

    async def delegate(self, form, parent=None):
        """The message that `notes` gets when `front` calls it in this form."""
        named = {"parent_request_id": parent} if parent else {}
        order = {"target_agent_id": self.notes.id, "task_description": "x", **named}
        if form == "call":
            await self.owner.call(self.notes, headers=self.as_front, **named)
        elif form == "chat":
            await self.owner.chat(self.notes, headers=self.as_front, mode="async", **named)
        elif form == "own key":
            await self.own_key.call(self.notes, **named)
        elif form == "a2a":
            await self.a2a("SendMessage", **self.a2a_params(metadata=named))
        elif form == "socket":
            await self.front.send("call_agent", **order)
        else:
            body = order | {"caller_agent_id": self.front.id}
            await self.scene.request(self.hub, "POST", "/api/a2a/call", body)
        message = await self.notes.reply()
        if form == "socket":
            await self.front.expect("call_agent_done")
        return message

    def a2a_params(self, metadata, **fields):
        message = user_message(metadata=metadata, **fields)
        return {"message": message, "configuration": {"returnImmediately": True}}

    async def a2a(self, method, as_front=True, **params):
        body = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        headers = self.as_front if as_front else None
        return (await self.owner.json("POST", f"/a2a/{self.notes.id}", body, headers))["result"]


@pytest.fixture
async def chain(scene, hub, owner):
    return await Chain.start(scene, hub, owner)


async def user_id(person):
    return (await person.json("GET", "/api/user/profile"))["id"]


async def test_every_form_gives_one_partition_for_each_chain_of_callers(chain, owner, stranger):
    partitions = {}
    for name, person in {"nobody": None, "owner": owner, "stranger": stranger}.items():
        parents = [person and await chain.parent_from(person) for _ in FORMS]
        messages = [await chain.delegate(*each) for each in zip(FORMS, parents, strict=True)]
        (partitions[name],) = {message["client_id"] for message in messages}
        origins = {message["caller"].get("origin_user_id") for message in messages}
        assert origins == {await user_id(person or owner)}
    assert partitions["nobody"] == f"agent-{chain.front.id}"
    assert len({*partitions.values(), await user_id(owner), await user_id(stranger)}) == 5
    assert all(re.fullmatch("[a-z0-9-]+", each) for each in partitions.values())


async def test_the_platforms_clients_and_a_keys_end_users_stay_apart(chain, scene, hub, stranger):
    parents = [await chain.parent_from(stranger, end_user=label) for label in ("a", "b", None)]
    for client_id in ("a", "b"):
        _, message = await scene.call(hub, chain.front, client_id=client_id)
        parents.append(message["request_id"])
    found = [(await chain.delegate("call", parent))["client_id"] for parent in parents]
    assert len(set(found)) == 5


async def test_an_end_user_is_passed_on_and_has_a_partition(chain, stranger):
    messages = []
    for label in ("../张 三", "../张 三", "other"):
        await stranger.call(chain.notes, end_user=label)
        messages.append(await chain.notes.reply())
    first, again, other = messages
    own = await user_id(stranger)
    expected = {"user_id": own, "login": stranger.login, "origin_user_id": own}
    assert first["caller"] == expected | {"end_user": "../张 三"}
    assert first["client_id"] == again["client_id"] != other["client_id"]
    assert re.fullmatch("[a-z0-9-]+", first["client_id"])
    session = {"X-Session-Key": first["session_id"]}
    await stranger.call(chain.notes, headers=session, end_user="other", status=404)
    await stranger.call(chain.notes, headers=session, status=404)
    await stranger.call(chain.notes, end_user="x" * 129, status=400)


async def test_a_parent_that_is_not_on_record_shares_with_no_other_call(chain):
    found = [(await chain.delegate("call", parent))["client_id"] for parent in (None, "a", "b")]
    assert len(set(found)) == 3


async def test_a_delegated_call_stays_out_of_the_owners_lists(chain, owner, stranger):
    parent = await chain.parent_from(stranger)
    delegated = [await chain.delegate(form, parent) for form in ("call", "a2a")]
    path = f"/api/agents/{chain.notes.id}"
    assert (await owner.json("GET", f"{path}/sessions"))["sessions"] == []
    assert (await owner.json("GET", f"{path}/files"))["session_key"] is None
    assert (await chain.a2a("ListTasks", as_front=False))["tasks"] == []
    listed = await owner.json("GET", f"{path}/sessions", headers=chain.as_front)
    assert [s["session_key"] for s in listed["sessions"]][::-1] == [
        message["session_id"] for message in delegated
    ]
    assert len((await chain.a2a("ListTasks"))["tasks"]) == 1


async def test_the_key_that_made_a_delegated_call_reads_and_rates_it(chain, scene, hub, stranger):
    message = await chain.delegate("call", await chain.parent_from(stranger))
    await scene.finished_task(hub, chain.notes, message)
    path, call_id = f"/api/agents/{chain.notes.id}", message["request_id"]
    for person, status in (stranger, 404), (chain.owner, 200):
        await person.json("GET", f"{path}/task-status/{call_id}", status=status)
        await person.json("GET", f"{path}/sessions/{message['session_id']}", status=status)
        await person.json("POST", f"{path}/rate", {"call_id": call_id, "rating": 5}, status=status)


async def test_a_session_goes_on_only_in_its_own_partition(chain, scene, hub, owner, stranger):
    async def go_on(key, status, parent=None):
        headers = {"X-Session-Key": key} | (chain.as_front if parent else {})
        await owner.call(chain.notes, headers=headers, status=status, parent_request_id=parent)

    _, own_session = await owner.converse(chain.notes)
    first, second = await chain.parent_from(stranger), await chain.parent_from(stranger)
    others = await chain.parent_from(Person(scene, hub))
    session = (await chain.delegate("call", first))["session_id"]
    await go_on(own_session, 404, first)
    await go_on(session, 404, others)
    await go_on(session, 404)
    await go_on(session, 202, second)


async def test_one_a2a_context_id_is_a_session_for_each_partition(chain, owner, stranger):
    sessions = []
    for person in (None, owner, stranger, stranger):
        named = {"parent_request_id": await chain.parent_from(person)} if person else {}
        params = chain.a2a_params(named, contextId="default")
        await chain.a2a("SendMessage", as_front=bool(person), **params)
        sessions.append((await chain.notes.reply())["session_id"])
    assert len(set(sessions)) == 3
    assert sessions[2] == sessions[3]


async def test_a_request_id_gives_nobody_another_partitions_reply(chain, scene, hub, stranger):
    for person, status in (stranger, 202), (Person(scene, hub), 409):
        parent = await chain.parent_from(person)
        await chain.owner.call(
            chain.notes, "x", chain.as_front, status, request_id="1", parent_request_id=parent
        )


@pytest.mark.parametrize("form", ["call", "own key", "socket"])
async def test_files_go_to_and_come_from_the_partition_of_their_call(chain, stranger, form):
    async def signal(kind, transfer, payload="", **fields):
        body = {"transfer_id": transfer, "signal_type": kind, "payload": payload, **fields}
        path = f"/api/agents/{chain.notes.id}/rtc-signal"
        if form == "socket":
            await chain.front.send("rtc_signal", target_agent_id=chain.notes.id, **body)
        elif form == "own key":
            await chain.own_key.json("POST", path, body)
        else:
            await chain.owner.json("POST", path, body, chain.as_front)
        return await chain.notes.expect("rtc_signal_relay")

    parent = await chain.parent_from(stranger)
    partition = (await chain.delegate(form, parent))["client_id"]
    assert partition != f"agent-{chain.front.id}"
    offer = json.dumps(OFFER | {"client_id": "victim"})
    prepared = await signal("prepare-upload", "up", offer, parent_request_id=parent)
    assert prepared["client_id"] == json.loads(prepared["payload"])["client_id"] == partition
    assert (await signal("offer", "up"))["client_id"] == partition
    # An id that is used again belongs to the new upload's partition.
    again = await signal("prepare-upload", "up", offer)
    assert again["client_id"] == f"agent-{chain.front.id}"


async def test_two_agents_that_number_their_calls_never_share_a_session(scene, start_hub):
    hub = start_hub(log_retention=0.05)
    target = await Person(scene, hub).publish(version=2)
    first, second = await Person(scene, hub).connect(), await Person(scene, hub).connect()

    async def session_of(caller):
        await caller.send(
            "call_agent", target_agent_id=target.id, task_description="x", call_id="1"
        )
        message = await target.reply()
        await caller.expect("call_agent_done")

        async def has_expired():
            return (await scene.events(hub, target, message)).status == 404

        await until(has_expired)
        return message["session_id"]

    sessions = [await session_of(caller) for caller in (first, second, first, second)]
    assert sessions[0] == sessions[2] == "a2a-1"
    assert sessions[1] == sessions[3] != "a2a-1"
    assert sessions[1].startswith("a2a-")


async def test_a_refused_call_claims_no_session(owner, stranger):
    target, intruder = await owner.connect(), await stranger.connect()
    order = {"target_agent_id": target.id, "task_description": "x", "call_id": "1"}
    await intruder.send("call_agent", **order)
    await intruder.expect("call_agent_error")
    await (await owner.connect()).send("call_agent", **order)
    assert (await target.expect("message"))["session_id"] == "a2a-1"


async def test_a_call_that_the_agents_terms_refuse_frees_its_session_id(owner, stranger):
    target, first, second = await owner.publish(), await stranger.connect(), await owner.connect()
    order = {"target_agent_id": target.id, "call_id": "1"}
    await first.send("call_agent", **order, task_description="[PLATFORM TASK] UPLOAD_URL=x")
    assert (await first.expect("call_agent_error"))["code"] == "validation_error"
    await second.send("call_agent", **order, task_description="x")
    assert (await target.expect("message"))["session_id"] == "a2a-1"


async def test_history_can_be_narrowed_to_one_end_user(chain, stranger):
    sessions = []
    for label in "abaa":
        await stranger.call(chain.notes, end_user=label)
        sessions.append((await chain.notes.reply())["session_id"])
    path = f"/api/agents/{chain.notes.id}/sessions"

    async def listed(query):
        found = await stranger.json("GET", f"{path}?{query}")
        return [sessions.index(each["session_key"]) for each in found["sessions"]]

    assert await listed("") == [3, 2, 1, 0]
    assert await listed("end_user=a") == [3, 2, 0]
    assert await listed("end_user=a&offset=1&limit=1") == [2]
    await stranger.json("GET", f"{path}/{sessions[1]}?end_user=b")
    await stranger.json("GET", f"{path}/{sessions[1]}?end_user=a", status=404)


async def test_the_relays_call_as_an_agent_takes_an_end_user(chain, scene, hub):
    order = {"caller_agent_id": chain.front.id, "target_agent_id": chain.notes.id}
    partitions = set()
    for label in ("x", "y"):
        body = order | {"task_description": "x", "end_user": label}
        await scene.request(hub, "POST", "/api/a2a/call", body)
        partitions.add((await chain.notes.reply())["client_id"])
    assert len(partitions) == 2


async def test_a_session_from_before_partitions_joins_the_first_to_continue_it(scene, nodes):
    hub, _, store = nodes
    owner, stranger = Person(scene, hub), Person(scene, hub)
    chain = await Chain.start(scene, hub, owner)
    await chain.a2a("SendMessage", as_front=False, **chain.a2a_params({}, contextId="main"))
    key = (await chain.notes.reply())["session_id"]
    with redis.Redis.from_url(store.url) as client:
        (name,) = client.scan_iter(f"*{chain.notes.id}*:session:*:{key}")
        assert client.hdel(name, "partition") == 1
        assert not client.hexists(name, "listing")

    # A context's name can be guessed, so it never leads another partition to the session.
    parent = await chain.parent_from(stranger)
    params = chain.a2a_params({"parent_request_id": parent}, contextId="main")
    await chain.a2a("SendMessage", **params)
    assert (await chain.notes.reply())["session_id"] != key

    headers = {"X-Session-Key": key} | chain.as_front
    await owner.call(chain.notes, headers=headers, parent_request_id=parent)
    other = await chain.parent_from(owner)
    await owner.call(chain.notes, headers=headers, parent_request_id=other, status=404)


async def test_a_person_cannot_name_a_parent_or_act_as_anothers_agent(chain, stranger):
    parent = await chain.parent_from(chain.owner)
    await stranger.call(chain.notes, parent_request_id=parent)
    assert (await chain.notes.reply())["client_id"] == await user_id(stranger)
    await stranger.call(chain.notes, headers=chain.as_front, status=403)
    await stranger.call(Identity(str(uuid.uuid4()), ""), status=404)
