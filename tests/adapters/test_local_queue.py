import asyncio
import contextlib
import shutil
import signal
import sys

import psutil
import pytest
from filelock import FileLock

from roost import CallFailed
from roost.config import QueueLimits, editing_config
from roost_adapters import local_queue
from roost_adapters.local_queue import LocalQueue
from roost_adapters.queue_state import Load, read_loads
from testbed.processes import Service

OTHER_CONNECTOR = """
import asyncio
from roost_adapters.local_queue import LocalQueue

async def hold(queue):
    async with queue.slot():
        await asyncio.Event().wait()

async def main():
    async with LocalQueue("other") as queue:
        await asyncio.gather(hold(queue), hold(queue))

asyncio.run(main())
"""


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("ROOST_HOME", str(tmp_path))
    monkeypatch.setattr(local_queue, "_POLL_INTERVAL", 0.05)
    return tmp_path


@pytest.fixture
async def join():
    async with contextlib.AsyncExitStack() as stack:

        async def join(name):
            member = Member(await stack.enter_async_context(LocalQueue(name)))
            stack.push_async_callback(member.leave)
            return member

        yield join


@pytest.fixture
def other_connector(home, stack):
    """Starts a process with two requests that never end."""
    command, env = [sys.executable, "-c", OTHER_CONNECTOR], {"ROOST_HOME": str(home)}
    return lambda: stack.enter_context(Service(command, home / "other.log", env))


class Member:
    def __init__(self, queue):
        self.queue = queue
        self.admitted = []
        self._requests = []

    def request(self, label=None):
        """Start a request that keeps its slot until it is cancelled."""

        async def hold():
            async with self.queue.slot():
                self.admitted.append(label)
                await asyncio.Event().wait()

        self._requests.append(asyncio.create_task(hold()))
        return self._requests[-1]

    async def leave(self):
        for request in self._requests:
            request.cancel()
        await asyncio.gather(*self._requests, return_exceptions=True)


def limit(**limits):
    with editing_config() as config:
        config.runtime = QueueLimits(**limits)


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.005)


async def load_becomes(name, active, waiting):
    await until(lambda: read_loads()[name] == Load(active, waiting))


async def test_agents_take_turns_in_order_of_arrival_without_polling(join, monkeypatch):
    monkeypatch.setattr(local_queue, "_POLL_INTERVAL", 1000)
    limit(max_active_requests=1)
    a, b = await join("a"), await join("b")
    b.admitted = order = a.admitted
    requests = []
    for number, member in enumerate([a, b, b, a, b, a]):
        requests.append(member.request(number))
        await until(
            lambda: sum(x.active + x.waiting for x in read_loads().values()) == len(requests)
        )
    for number, request in enumerate(requests):
        await until(lambda number=number: number in order)
        assert order == list(range(number + 1))
        request.cancel()


async def test_ten_run_a_thousand_wait_without_descriptors_and_the_next_is_refused(join):
    a, b = await join("a"), await join("b")
    descriptors = psutil.Process().num_fds()
    for number in range(1010):
        a.request(number)
    await load_becomes("a", 10, 1000)
    await until(lambda: a.admitted)
    with pytest.raises(CallFailed, match="queue_max_length is 1000") as refused:
        await b.request()
    assert refused.value.code == "agent_busy"
    assert a.admitted == list(range(10))
    assert psutil.Process().num_fds() < descriptors + 10


async def test_a_request_that_waits_too_long_is_refused_and_leaves(join):
    limit(max_active_requests=1, queue_wait_timeout_ms=100)
    a = await join("a")
    running = a.request()
    with pytest.raises(CallFailed, match=r"queue_wait_timeout is 0\.1 s") as refused:
        await a.request()
    assert refused.value.code == "agent_busy"
    await load_becomes("a", 1, 0)
    assert not running.done()


async def test_a_cancelled_request_gives_up_its_place(join):
    limit(max_active_requests=1, queue_max_length=1)
    a = await join("a")
    running, waiting = a.request("first"), a.request("cancelled")
    await until(lambda: a.admitted)
    waiting.cancel()
    a.request("last")
    await asyncio.wait([waiting])
    running.cancel()
    await until(lambda: len(a.admitted) == 2)
    assert a.admitted == ["first", "last"]


async def test_the_limit_holds_and_no_slot_leaks_whenever_requests_are_cancelled(join):
    limit(max_active_requests=3)
    members, running_now, concurrency = [await join(name) for name in "abc"], set(), []

    async def work(number):
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(number / 2000 if number % 2 else None):
                async with members[number % 3].queue.slot():
                    running_now.add(number)
                    concurrency.append(len(running_now))
                    try:
                        await asyncio.sleep(0)
                    finally:
                        running_now.remove(number)

    await asyncio.gather(*map(work, range(200)))
    assert len(concurrency) >= 100
    assert max(concurrency) <= 3
    await until(lambda: not read_loads())


async def test_a_killed_connector_frees_its_slot_and_its_place(join, other_connector):
    limit(max_active_requests=1)
    other, a = other_connector(), await join("a")
    await load_becomes("other", 1, 1)
    a.request("mine")
    await load_becomes("a", 0, 1)
    other.kill()
    await until(lambda: a.admitted)
    assert read_loads() == {"a": Load(1, 0)}


async def test_a_suspended_connector_keeps_its_place_no_longer_than_the_timeout(
    join, other_connector, home
):
    limit(max_active_requests=1)
    a = await join("a")
    running = a.request("first")
    await load_becomes("a", 1, 0)
    other = other_connector()
    await load_becomes("other", 0, 2)
    with FileLock(home / "queue" / "ledger.lock"):
        other.signal(signal.SIGSTOP)
    limit(max_active_requests=1, queue_wait_timeout_ms=1)
    running.cancel()
    await load_becomes("other", 0, 0)
    a.request("second")
    await until(lambda: len(a.admitted) == 2)
    assert read_loads() == {"a": Load(1, 0)}


async def test_changed_limits_reach_those_who_wait_and_a_broken_file_changes_nothing(join, home):
    limit(max_active_requests=1)
    a = await join("a")
    first, *_ = [a.request(number) for number in range(4)]
    await load_becomes("a", 1, 3)
    limit(max_active_requests=2)
    await load_becomes("a", 2, 2)
    (home / "config.json").write_text("{")
    first.cancel()
    await until(lambda: a.admitted == [0, 1, 2])
    assert read_loads() == {"a": Load(2, 1)}


@pytest.mark.parametrize(
    "damage", [shutil.rmtree, lambda queue: (queue / "ledger").write_text("?")]
)
async def test_a_lost_queue_file_is_rebuilt(join, home, damage, monkeypatch):
    monkeypatch.setattr(local_queue, "_POLL_INTERVAL", 1000)
    limit(max_active_requests=1)
    a = await join("a")
    a.request("first")
    await until(lambda: a.admitted)
    damage(home / "queue")
    a.request("second")
    await load_becomes("a", 1, 1)
    assert a.admitted == ["first"]


async def test_a_held_lock_does_not_block_the_event_loop(join, home):
    a = await join("a")
    with FileLock(home / "queue" / "ledger.lock"):
        request = a.request()
        done, _ = await asyncio.wait([request], timeout=0.05)
        assert not done
        assert not a.admitted
    await until(lambda: a.admitted)


async def test_a_queue_that_cannot_be_written_refuses_and_tells_the_owner(join, home, caplog):
    (home / "queue").touch()
    with pytest.raises(CallFailed, match="queue is unavailable"):
        await (await join("a")).request()
    assert str(home / "queue") in caplog.text
