"""The state table by itself, and the real scripts against it."""

import asyncio
import contextlib
import itertools
import typing
import uuid
from dataclasses import dataclass, field

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from roost_hub.accounts.principal import SavedPrincipal
from roost_hub.agents.instances import Instance
from roost_hub.agents.presence import Presence
from roost_hub.agents.slots import AgentSlots
from roost_hub.calls.archiver import Archiver
from roost_hub.calls.deadlines import Deadlines
from roost_hub.calls.hosting import Hosting
from roost_hub.calls.messages import Messages
from roost_hub.calls.model import (
    CANCELLED,
    Batch,
    CallerIds,
    Ending,
    NewCall,
    Reply,
    StoredQuestion,
)
from roost_hub.calls.question_records import QuestionRecords
from roost_hub.calls.records import CallRecords
from roost_hub.calls.states import TRANSITIONS, State, Trigger, after, is_final, status_of
from roost_hub.core.background import Background
from roost_hub.core.settings import Settings
from roost_hub.server.wiring import build_services
from roost_hub.store.blobs import Blobs
from roost_hub.store.bus import Bus
from roost_hub.store.client import Store
from roost_hub.store.startup import open_store
from roost_protocol.events import DoneEvent, ErrorEvent
from roost_protocol.frames import Message
from testbed.stores import StoreProcess

MAX_QUEUED = 8
ENDINGS = {
    Trigger.COMPLETE: Ending.of(DoneEvent(), 1),
    Trigger.FAIL: Ending.of(ErrorEvent("adapter_crash", "no"), 1),
}


def reachable_from(state):
    seen, frontier = set(), set(TRANSITIONS[state].values())
    while frontier:
        seen |= frontier
        frontier = {new for each in frontier for new in TRANSITIONS[each].values()} - seen
    return seen


def test_every_state_is_in_the_table_and_can_be_reached():
    assert set(TRANSITIONS) == set(typing.get_args(State)) == {"queued", *reachable_from("queued")}


def test_nothing_leads_back_to_the_queue():
    assert not any("queued" in reachable_from(state) for state in TRANSITIONS)


def test_an_open_call_can_always_fail_or_be_cancelled():
    for state in itertools.filterfalse(is_final, TRANSITIONS):
        assert (after(state, Trigger.FAIL), after(state, Trigger.CANCEL)) == ("failed", "cancelled")


def test_a_task_keeps_its_three_released_statuses():
    assert {state: status_of(state) for state in TRANSITIONS} == {
        **dict.fromkeys(["queued", "running", "input_required"], "running"),
        "completed": "completed",
        "failed": "failed",
        "cancelled": "failed",
    }


@dataclass
class ModelCall:
    id: str
    account: str
    session: str
    state: State = "queued"
    instance: Instance | None = None
    seq: int = 0
    open_questions: list = field(default_factory=list)

    def apply(self, trigger):
        self.state = after(self.state, trigger)
        if is_final(self.state):
            self.open_questions.clear()

    def close(self, question_id):
        self.open_questions.remove(question_id)
        self.apply(Trigger.ANSWER_ONE if self.open_questions else Trigger.ANSWER_LAST)


def any_of(items, number):
    items = list(items)
    return items[number % len(items)]


numbers = st.integers(0, 20)


class Scripts(RuleBasedStateMachine):
    """Plays callers, nodes and the clock for one agent, and keeps a model of its calls."""

    def __init__(self, runner, services):
        super().__init__()
        self.run, self.store = runner.run, services[Store]
        self.presence, self.records = services[Presence], services[CallRecords]
        self.queue, self.deadlines = services[Hosting].queue, services[Deadlines]
        self.questions = QuestionRecords(self.store, services[Bus])
        self.messages = Messages(services[Blobs])
        self.upkeep, self.archiver = services[AgentSlots].upkeep, services[Archiver]
        self.agent_id = str(uuid.uuid4())
        self.calls, self.connected, self.awaited, self.homes = [], {}, {}, {}
        self.command("SET", self.key(), "{}")

    def key(self, *parts):
        return self.store.key(f"a:{self.agent_id}", *parts)

    def command(self, *arguments):
        return self.run(self.store.command(*arguments))

    def in_state(self, *states):
        return [call for call in self.calls if call.state in states]

    def running_on(self, instance_id):
        running = self.in_state("running", "input_required")
        return [call for call in running if call.instance.id == instance_id]

    def writable(self):
        return [call for id_ in self.connected for call in self.running_on(id_)]

    def home_of(self, call):
        """The replica that a call must go to, if any."""
        home = {**self.connected, **self.awaited}.get(self.homes.get(call.session))
        return home.id if home and not home.draining else None

    def lose(self, instance_id):
        self.connected.pop(instance_id, None)
        self.awaited.pop(instance_id, None)
        for call in self.running_on(instance_id):
            call.apply(Trigger.FAIL)

    def note_dispatch(self, call, instance):
        assert call.state == "queued"
        assert not instance.draining
        assert len(self.running_on(instance.id)) < instance.max_calls
        assert self.home_of(call) in (None, instance.id)
        for earlier in self.calls[: self.calls.index(call)]:
            if earlier.state == "queued" and earlier.account == call.account:
                assert self.home_of(earlier) not in (None, instance.id), "it passed an earlier call"
        call.apply(Trigger.DISPATCH)
        call.instance = instance
        self.homes[call.session] = instance.id if instance.replica else None

    @rule(name=st.sampled_from("abc"), replica=st.sampled_from([True] * 5 + [False]), room=numbers)
    def log_in(self, name, replica, room):
        known = {**self.connected, **self.awaited}
        # A process keeps its id and its kind, and one that has gone never comes back.
        own = next((each for id_, each in known.items() if id_[0] == name), None)
        instance = Instance(
            id=own.id if own else name + uuid.uuid4().hex,
            node="node",
            resumes=True,
            attempt=0,
            version=3,
            user_id="",
            own_key=False,
            token_hash="",
            agent_type="",
            capabilities_json="[]",
            connected_at=0,
            last_heartbeat=0,
            replica=own.replica if own else replica,
            max_calls=own.max_calls if own else 1 + room % 3,
        )
        held = [call.id for call in self.running_on(instance.id)]
        takeover = self.run(self.presence.claim(self.agent_id, instance, held))
        instance.conn, instance.position = takeover.conn, takeover.position
        assert sorted(each.request_id for each in takeover.calls) == sorted(held)
        for other in known.values():
            if other.id != instance.id and instance.replaces(other):
                self.lose(other.id)
        self.awaited.pop(instance.id, None)
        self.connected[instance.id] = instance

    @precondition(lambda self: self.connected)
    @rule(number=numbers, may_resume=st.booleans())
    def disconnect(self, number, may_resume):
        instance = any_of(self.connected.values(), number)
        self.run(self.presence.release(self.agent_id, instance, may_resume=may_resume))
        if may_resume:
            self.awaited[instance.id] = self.connected.pop(instance.id)
        else:
            self.lose(instance.id)

    @rule(
        made=st.lists(st.tuples(st.sampled_from("xy"), st.integers(0, 2)), min_size=1, max_size=4)
    )
    def make_calls(self, made):
        for account, session in made:
            self.make_call(ModelCall(f"call-{len(self.calls)}", account, f"{account}{session}"))

    def make_call(self, call):
        new = NewCall(
            agent_id=self.agent_id,
            caller=CallerIds(call.account, call.account, call.account),
            message=Message(call.session, call.id, "hello", (), interactive=True),
            resumable=True,
            task=None,
            in_session=False,
            vocabulary="call",
            depth=0,
            context_id="",
            queue_for=3600,
            principal=SavedPrincipal(user_id=call.account),
            parent_id=None,
            owner_reads=False,
            account=call.account,
        )
        staged = self.run(self.messages.stage(new))
        created = self.run(self.records.create(new, staged, None, ["node"], ""))
        if created.status == "queue_full":
            assert len(self.in_state("queued")) == MAX_QUEUED
            return
        self.calls.append(call)
        if assignment := created.assignment:
            self.note_dispatch(call, self.connected[assignment.instance_id])
            call.instance.position = assignment.position
        assert (created.status, created.state) == ("created", call.state)
        assert self.run(self.records.create(new, staged, None, ["node"], "")).status == "repeated"

    @precondition(lambda self: self.connected)
    @rule(number=numbers, drain=st.sampled_from([False] * 5 + [True]))
    def take(self, number, drain):
        instance = any_of(self.connected.values(), number)
        instance.draining |= drain
        for progress in self.run(self.queue.take(self.agent_id, instance)).calls:
            call = next(each for each in self.calls if each.id == progress.request_id)
            self.note_dispatch(call, instance)
            instance.position = progress.position
        if not instance.draining and len(self.running_on(instance.id)) < instance.max_calls:
            left = [self.home_of(call) for call in self.in_state("queued")]
            assert not {None, instance.id} & set(left), "it left a call that it had room for"

    @precondition(lambda self: self.writable())
    @rule(number=numbers)
    def ask(self, number):
        call = any_of(self.writable(), number)
        call.seq += 1
        question = StoredQuestion(f"q{call.seq}", call.seq, "caller", 3_600_000, "")
        batch, writer = Batch(call.seq, [b":\n\n"], 0, 0, [question]), call.instance.id
        for _ in "12":
            self.run(self.records.append(self.key_of(call), self.connected[writer], batch, None))
        call.open_questions.append(question.question_id)
        call.apply(Trigger.ASK)

    @precondition(lambda self: any(call.seq for call in self.calls))
    @rule(number=numbers, which=numbers)
    def answer(self, number, which):
        call = any_of((each for each in self.calls if each.seq), number)
        question_id, reply = f"q{1 + which % call.seq}", Reply(uuid.uuid4().hex, "somebody")
        status = self.run(self.questions.answer(self.key_of(call), question_id, reply))
        assert (status == "accepted") == (question_id in call.open_questions)
        if status == "accepted":
            call.close(question_id)

    @precondition(lambda self: self.in_state("queued", "input_required"))
    @rule(number=numbers)
    def reach_a_deadline(self, number):
        call = any_of(self.in_state("queued", "input_required"), number)
        if call.state == "queued":
            self.command("ZADD", self.key("queue", "deadlines"), 1, call.id)
            call.apply(Trigger.FAIL)
        else:
            self.command("ZADD", self.key("asking"), 1, call.id)
            self.command("ZADD", self.key("asking", call.id), 1, call.open_questions[0])
            call.close(call.open_questions[0])
        self.run(self.deadlines.add(self.agent_id, 0))
        self.run(self.deadlines.run_due())

    @precondition(lambda self: any(call.instance for call in self.calls))
    @rule(number=numbers, trigger=st.sampled_from(list(ENDINGS)), from_first_socket=st.booleans())
    def finish(self, number, trigger, from_first_socket):
        """The call may have ended, and the socket may have been replaced."""
        call = any_of((each for each in self.calls if each.instance), number)
        current = {**self.connected, **self.awaited}.get(call.instance.id, call.instance)
        writer, batch = call.instance if from_first_socket else current, Batch(call.seq + 1, [])
        self.run(self.records.append(self.key_of(call), writer, batch, ENDINGS[trigger]))
        if writer is current:
            call.apply(trigger)

    @precondition(lambda self: self.calls)
    @rule(number=numbers)
    def cancel(self, number):
        call = any_of(self.calls, number)
        self.run(self.records.end(self.key_of(call), CANCELLED))
        call.apply(Trigger.CANCEL)

    @invariant()
    def the_store_agrees_with_the_table(self):
        async def read():
            finds = (self.records.find(self.key_of(call)) for call in self.calls)
            return await asyncio.gather(*finds)

        for call, record in zip(self.calls, self.run(read()), strict=True):
            assert (call.id, record.state) == (call.id, call.state)
            assert (record.queue_position > 0) == (call.state == "queued")

    def key_of(self, call):
        return self.agent_id, call.id

    def teardown(self):
        """Once every call has ended and the agent is deleted, all that remains expires."""
        for call in self.calls:
            self.run(self.records.end(self.key_of(call), CANCELLED))
        self.command("DEL", self.key())
        self.run(self.presence.cut_off(self.agent_id))
        for _ in "12":  # The second check finds nothing to do, and plans no third.
            self.run(self.upkeep.add(self.agent_id, 0))
            self.run(self.archiver.run_due())
        keys = self.command("KEYS", self.key("*"))
        assert [key for key in keys if self.command("PTTL", key) == -1] == []
        self.command("FLUSHALL")


@pytest.fixture
def quick_store(tmp_path, stack):
    return stack.enter_context(StoreProcess(tmp_path / "store", config=()))


@pytest.mark.parametrize("examples", [10, pytest.param(80, marks=pytest.mark.system)])
def test_the_scripts_follow_the_table(quick_store, examples):
    async def open_services(stack):
        options = {"redis_url": quick_store.url, "max_queued_calls": MAX_QUEUED}
        services = build_services(Settings(platform_secret="secret", **options))
        stack.push_async_callback(services[Store].topology.close)
        stack.push_async_callback(services[Background].close)
        await open_store(services[Store])
        return services

    with asyncio.Runner() as runner:
        stack = contextlib.AsyncExitStack()
        try:
            services = runner.run(open_services(stack))
            run_state_machine_as_test(
                lambda: Scripts(runner, services),
                settings=settings(max_examples=examples, stateful_step_count=50),
            )
        finally:
            runner.run(stack.aclose())
