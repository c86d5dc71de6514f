"""Calls that wait in the queue or for an answer, from the command."""

import asyncio
import json
import re
import shlex

import pytest

from roost_cli.calls.waiting import Waiting, WorkTimer
from testbed.hubs import ROOST
from tests.support.asking import Served
from tests.support.people import Person
from tests.support.scene import until
from tests.support.servers import Wiretap
from tests.support.terminals import Terminal

system = pytest.mark.system
CTRL_C, CTRL_D = "\x03", "\x04"
BOTH_MODES = pytest.mark.parametrize("mode", [(), ("--stream",)], ids=["whole", "stream"])


@pytest.fixture
async def agent(owner):
    return await owner.publish()


@pytest.fixture
def shell_of(new_shell, hub):
    def make(person):
        shell = new_shell()
        shell.env |= {"ROOST_URL": hub.url, "ROOST_TOKEN": person.token}
        return shell

    return make


@pytest.fixture
def caller(shell_of, stranger):
    return shell_of(stranger)


@pytest.fixture
def at_terminal(stack):
    def start(shell, *arguments, program=ROOST, **env):
        terminal = Terminal([program, *arguments], shell.env | env)
        stack.callback(terminal.close)
        return terminal

    return start


def go(agent):
    return "call", agent.id, "--task", "go"


def answering(output, answer):
    """The arguments of the last `roost calls answer` in `output`, with the answer filled in."""
    words = shlex.split(re.findall(r"roost (calls answer .*)", output)[-1])
    return [answer if word in ("ANSWER", "allow or deny") else word for word in words]


async def ended(service):
    await until(lambda: service.process.poll() is not None)
    return service.process.returncode


@system
@BOTH_MODES
async def test_questions_are_asked_on_the_terminal(at_terminal, caller, agent, mode):
    terminal = at_terminal(caller, *go(agent), *mode)
    served = await Served.by(agent)
    terminal.type("typed too early\n")
    await served.ask("colour", "Which\x1b[2J colour?", options=["red", "蓝\x1b]0;title\x07"])
    await terminal.shows("agent asks:\n  Which colour?\n  1. red\n  2. 蓝\nNumber or answer: ")
    terminal.type("\n2\n")
    assert await served.answer_to("colour") == "蓝\x1b]0;title\x07"

    await served.ask("count", "How many?", options=["2", "1"])
    await terminal.shows("  - 2\n  - 1\nAnswer: ")
    terminal.type("1\n")
    assert await served.answer_to("count") == "1"

    await served.ask("run", "Run it?", "approval", detail={"command": "rm -r build"})
    assert '"command": "rm -r build"' in await terminal.shows("Allow? [y/n] ")
    await served.ask("next", "And this?", "approval")
    terminal.type("yes but not there\n")
    assert "And this?" not in await terminal.shows("Type y or n")
    terminal.type("n too risky\n")
    frame = await served.answer_frame("run")
    assert (frame["answer"], frame["reason"]) == ("deny", "too risky")
    await terminal.shows("And this?\nAllow? [y/n] ")
    terminal.type("Y\n")
    assert await served.answer_to("next") == "allow"

    await served.finish()
    assert await terminal.exit_status() == 0
    assert terminal.text.count("finished") == 1
    assert not re.search("\x1b|Answered by", terminal.text)


@system
@BOTH_MODES
async def test_a_prompt_ends_when_its_question_closes(at_terminal, caller, stranger, agent, mode):
    terminal = at_terminal(caller, *go(agent), *mode)
    served = await Served.by(agent)
    await served.ask("first")
    await terminal.shows("Answer: ")
    terminal.type("half an ans")
    caller.ok("calls", "answer", served.id, "blue", "--agent", agent.id, "--reason", "why not")
    await terminal.shows(f"\nAnswered by {stranger.login}: blue (why not)\n")

    await served.ask("second")
    await terminal.shows("Answer: ")
    terminal.type(CTRL_D)
    await terminal.shows("Give it with: ")
    caller.ok(*answering(await terminal.shows("--question second\n"), "green"))
    assert await served.answer_to("second") == "green"

    await served.ask("third", timeout=4)
    await terminal.shows("Answer: ")
    assert await served.answer_to("third") is None
    await served.finish()
    assert await terminal.exit_status() == 0
    assert "Nobody answered in time" in terminal.text


@system
async def test_ctrl_c_at_a_prompt_cancels_only_a_call_that_the_command_made(
    at_terminal, caller, agent
):
    terminal = at_terminal(caller, *go(agent))
    served = await Served.by(agent)
    await served.ask("q")
    await terminal.shows("Answer: ")
    for verb in ("watch", "wait"):
        attached = at_terminal(caller, "calls", verb, served.id, "--agent", agent.id)
        await attached.shows("Answer: ")
        attached.type(CTRL_C)
        assert await attached.exit_status() == 130
        assert "was not cancelled" in attached.text
    assert len(json.loads(caller.ok("calls", "questions", "--json"))) == 1
    terminal.type(CTRL_C)
    assert await terminal.exit_status() == 130
    await served.cancelled()


@system
async def test_a_chat_asks_between_its_turns_prompts(at_terminal, caller, agent):
    terminal = at_terminal(caller, "chat", agent.id)
    await terminal.shows("> ")
    terminal.type("one\n")
    served = await Served.by(agent)
    await served.say("Let me see.")
    await served.ask("q")
    await terminal.shows("Let me see.\nagent asks:\n  Which?\nAnswer: ")
    terminal.type("这个\n")
    assert await served.answer_to("q") == "这个"
    await served.ask("again")
    await terminal.shows("Answer: ")
    terminal.type(CTRL_C)
    await terminal.shows("Cancelled\n> ")
    await served.cancelled()
    terminal.type("two\n")
    served = await Served.by(agent)
    assert served.message["content"] == "two"
    await served.finish()
    await terminal.shows("finished\n> ")
    terminal.type(CTRL_D)
    assert await terminal.exit_status() == 0


@system
@BOTH_MODES
async def test_a_prompt_outlives_a_cut_connection(hub, at_terminal, caller, agent, mode):
    async with Wiretap(hub.port) as tap:
        terminal = at_terminal(caller, *go(agent), *mode, ROOST_URL=tap.url)
        served = await Served.by(agent)
        await served.ask("q")
        await terminal.shows("Answer: ")
        tap.refusing, before = True, tap.connections
        tap.cut()
        terminal.type("through the cut\n")
        await until(lambda: tap.connections >= before + 6)
        tap.refusing = False
        assert await served.answer_to("q") == "through the cut"
        await served.finish()
        assert await terminal.exit_status() == 0
    assert terminal.text.count("Which?") == 1


@system
@BOTH_MODES
async def test_a_question_to_the_owner_waits_for_the_owner(
    at_terminal, shell_of, owner, caller, agent, mode
):
    terminal = at_terminal(caller, *go(agent), *mode)
    served = await Served.by(agent)
    await served.ask("q", "Deploy?", "approval", to="owner")
    await terminal.shows("asks its owner for approval:\n  Deploy?\nWaiting for the owner")
    allow = answering(await terminal.shows("--question q\n"), "allow")
    assert "no question 'q' for you" in caller.fails(*allow)
    owners = shell_of(owner)
    assert "no question 'q' for you" in owners.fails(*allow, ROOST_AGENT_ID=agent.id)
    assert answering(owners.ok("calls", "questions"), "allow") == allow
    owners.ok(*allow)
    await terminal.shows(f"Answered by {owner.login}: allow")
    await served.finish()
    assert await terminal.exit_status() == 0
    assert "[y/n]" not in terminal.text


@system
@pytest.mark.parametrize("verb", ["watch", "wait"])
@pytest.mark.parametrize("interactive", [True, False])
async def test_an_owner_answers_on_their_own_call(
    at_terminal, shell_of, owner, agent, verb, interactive
):
    await owner.call(agent, interactive=interactive)
    served = await Served.by(agent)
    await served.ask("q", "Deploy?", "approval", to="owner")
    terminal = at_terminal(shell_of(owner), "calls", verb, served.id, "--agent", "agent")
    await terminal.shows("Allow? [y/n] ")
    terminal.type("y\n")
    assert await served.answer_to("q") == "allow"
    await served.finish()
    assert await terminal.exit_status() == 0


@system
async def test_nothing_waits_for_a_person_who_is_not_there(at_terminal, shell_of, owner, agent):
    shell, as_agent = shell_of(owner), {"ROOST_AGENT_ID": (await owner.create("other")).id}
    background = f"set -m; {shlex.join([str(ROOST), *go(agent)])} & wait $!"
    for start in (
        lambda: shell.start(*go(agent)),
        lambda: shell.start(*go(agent), "--detach", "--no-interactive"),
        lambda: at_terminal(shell, *go(agent), "--no-interactive"),
        lambda: at_terminal(shell, *go(agent), **as_agent),
        lambda: at_terminal(shell, *go(agent), "--detach", **as_agent),
        lambda: at_terminal(shell, "-c", background, program="bash"),
    ):
        start()
        served = await Served.by(agent)
        await served.ask("q")
        assert await served.answer_to("q") is None
        await served.finish()
    assert "cannot be --interactive" in shell.fails(*go(agent), "--interactive", **as_agent)


@system
async def test_a_script_is_told_that_its_call_waits_for_the_owner(caller, agent):
    script = caller.start(*go(agent), "--timeout", 3)
    served = await Served.by(agent)
    await served.ask("q", "A secret?", "approval", to="owner")
    assert await ended(script) == 1
    assert "Waiting for the agent's owner" in script.output()
    assert "secret" not in script.output()
    await served.cancelled()


@system
async def test_an_interactive_script_is_told_how_to_answer(caller, stranger, agent):
    script = caller.start(*go(agent), "--interactive", "--stream", "--json")
    served = await Served.by(agent)
    await served.ask("-it's; odd")
    await until(lambda: "Give it with" in script.output())
    caller.ok(*answering(script.output(), "blue"))
    await served.finish()
    assert await ended(script) == 0
    events = [json.loads(line) for line in script.output().splitlines() if line[:1] == "{"]
    assert [each["type"] for each in events] == ["start", "question", "answered", "chunk", "done"]
    assert (events[2]["answer"], events[2]["by"]) == ("blue", stranger.login)


@system
async def test_a_detached_call_is_answered_later(scene, hub, shell_of, caller, agent):
    assert b"No questions" in caller.run("calls", "questions").stderr
    call_id = caller.ok(*go(agent), "--detach").strip()
    served = await Served.by(agent)
    answer = ("calls", "answer", call_id, "--agent", agent.id)
    assert "no open question" in caller.fails(*answer, "early")
    await served.ask("name", "Name\x1b[2J?")
    await served.ask("run", "Run?", "approval", detail="make")
    await agent.acknowledged(served.message, 2)
    listed = json.loads(caller.ok("calls", "questions", "--json"))
    assert [(each["request_id"], each["question_id"]) for each in listed] == [
        (call_id, "name"),
        (call_id, "run"),
    ]
    assert "  Name?\n" in caller.ok("calls", "questions")

    other = shell_of(Person(scene, hub))
    assert other.ok("calls", "questions", "--json") == "[]\n"
    assert "no open question for you" in other.fails(*answer, "mine")
    assert "no question 'name' for you" in other.fails(*answer, "mine", "--question", "name")

    assert "--question: name, run" in caller.fails(*answer, "Ada")
    caller.ok(*answer, "Ada", "--question", "name")
    assert "answer" in caller.fails(*answer, "Bob", "--question", "name")
    assert "allow" in caller.fails(*answer, "perhaps")
    caller.ok(*answer, "deny")
    assert [await served.answer_to(each) for each in ("name", "run")] == ["Ada", "deny"]
    await served.finish()
    result = json.loads(caller.ok("calls", "wait", call_id, "--agent", agent.id, "--json"))
    assert (result["state"], result["result"]) == ("completed", "finished")
    assert "has ended" in caller.fails(*answer, "late")


@system
async def test_a_call_id_cannot_pass_for_an_option(scene, hub, shell_of, owner, agent):
    await scene.relay(hub, agent, request_id="--help", mode="async")
    served = await Served.by(agent)
    await served.ask("q", "Deploy?", "approval", to="owner")
    await agent.acknowledged(served.message, 1)
    shell = shell_of(owner)
    shell.ok(*answering(shell.ok("calls", "questions"), "deny"))
    assert await served.answer_to("q") == "deny"


@system
@BOTH_MODES
async def test_the_timeout_of_a_queued_call_starts_with_its_work(scene, hub, shell_of, owner, mode):
    shell, identity, timeout = shell_of(owner), await owner.create(), 1.5
    await owner.call(identity, queue_for=60)
    queued = shell.start(
        *go(identity), *mode, "--queue", "8h", "--timeout", timeout, until="Queued, position 2"
    )
    assert re.search(r"Queued calls +2\n", shell.ok("agents", "show", "agent"))
    with pytest.raises(AssertionError):
        await until(lambda: queued.process.poll() is not None, timeout)
    agent = await scene.agent(hub, identity, max_calls=1, replica=True, instance_id="desk")
    first = await Served.by(agent)
    assert re.search(r"desk .* 1 of 1 +serving, replica", shell.ok("agents", "show", "agent"))
    await until(lambda: "Queued, position 1" in queued.output())
    await first.finish()
    second = await Served.by(agent)
    assert await ended(queued) == 1
    assert "within 1.5 s, so the call was cancelled" in queued.output()
    await second.cancelled()


@system
async def test_an_offline_agent_suggests_the_queue(shell_of, owner):
    shell, identity = shell_of(owner), await owner.create()
    assert "--queue 8h" in shell.fails(*go(identity))
    assert "--queue: 'soon' is not a duration" in shell.fails(*go(identity), "--queue", "soon")
    assert "at most 7d" in shell.fails("chat", "agent", "hi", "--queue", "8d")
    late = shell.run("chat", "agent", "hi", "--queue", "0.5")
    assert (late.returncode, b"(queue_timeout)" in late.stderr) == (1, True)


@pytest.mark.parametrize(
    ("queue_for", "timeout", "state", "counts"),
    [
        (60, None, "queued", False),
        (60, 10, "queued", False),
        (0, 10, "queued", True),
        (0, None, "input_required", False),
        (0, 10, "input_required", True),
        (60, None, "running", True),
        (60, None, None, True),
    ],
)
async def test_which_waits_count_towards_the_timeout(queue_for, timeout, state, counts):
    timer = WorkTimer(Waiting(queue_for, True, timeout), streaming=False)
    async with timer.timeout:
        timer.observe(state)
        timer.observe(state)
        assert (timer.timeout.when() is not None) == counts
        timer.observe("running")
        remaining = timer.timeout.when() - asyncio.get_running_loop().time()
        assert remaining == pytest.approx(timeout or 300, abs=2)
