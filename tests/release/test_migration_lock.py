"""Nodes that start together, or are interrupted, while a store of format 1 is migrated."""

from signal import SIGCONT

import pytest
import redis

from roost_hub.store.startup import FORMAT_VERSION
from testbed.hubs import HubProcess
from testbed.processes import wait_for
from testbed.stores import cluster
from tests.release.crowd import Crowd

pytestmark = pytest.mark.system

FORMAT, LOCK = "roost:{format}", "roost:{format}:lock"
BEGAN, FINISHED = "Migrating the store from format 1 to 2", "Migrated the store to format 2"
WAITING, LOST = "Waiting for another node", "lost the migration lock"


@pytest.fixture
def crowd(store, stack):
    return Crowd(stack.enter_context(redis.Redis.from_url(store.url)))


@pytest.fixture
def new_node(store, stack, tmp_path_factory):
    """Makes nodes that have not been launched."""

    def create(redis_url=store.url, **options):
        node = HubProcess(tmp_path_factory.mktemp("node"), redis_url=redis_url, **options)
        stack.callback(node.close)
        return node

    return create


def wait_for_line(node, words):
    wait_for(lambda: words in node.output(), words)


def test_one_of_several_nodes_migrates_and_the_others_wait(store, crowd, new_node):
    store.execute("SET", LOCK, "another-node")  # So that all of them are ready to take it.
    nodes = [new_node(), new_node(workers=2)]
    for node in nodes:
        node.launch()

    def output():
        return "".join(node.output() for node in nodes)

    wait_for(lambda: output().count(WAITING) == 3, "all three to wait")
    assert not crowd.migrated()
    store.execute("DEL", LOCK)
    for node in nodes:
        node.wait_until_ready()
    wait_for(lambda: store.execute("ZCARD", "roost:{nodes}") == 3, "all three to join")
    assert (output().count(BEGAN), output().count(FINISHED)) == (1, 1)
    assert crowd.is_migrated()
    assert (int(store.execute("GET", FORMAT)), store.execute("GET", LOCK)) == (FORMAT_VERSION, None)


def test_two_nodes_on_a_cluster_finish_what_a_killed_one_began(new_node, stack, tmp_path):
    url = stack.enter_context(cluster(tmp_path / "cluster"))[0].url
    crowd = Crowd(stack.enter_context(redis.RedisCluster.from_url(url)))
    killed, *nodes = [new_node(url) for _ in range(3)]
    crowd.pause_halfway(killed)
    killed.kill()
    for node in nodes:
        node.launch()
    for node in nodes:
        node.wait_until_ready()
    assert sorted(node.output().count(FINISHED) for node in nodes) == [0, 1]
    assert crowd.is_migrated()


def test_a_node_that_was_paused_is_overtaken_and_then_joins(crowd, new_node):
    paused, other = new_node(), new_node()
    crowd.pause_halfway(paused)
    other.start()
    assert FINISHED in other.output()
    assert crowd.is_migrated()

    paused.signal(SIGCONT)
    paused.wait_until_ready()
    assert FINISHED not in paused.output()
    assert crowd.is_migrated()


def test_a_node_that_lost_its_lock_does_not_write_the_format(store, crowd, new_node):
    crowd.pause_halfway(node := new_node())
    store.execute("SET", LOCK, "another-node")
    node.signal(SIGCONT)
    wait_for_line(node, WAITING)
    assert LOST in node.output()
    assert (store.execute("GET", FORMAT), store.execute("GET", LOCK)) == (b"1", b"another-node")


def test_a_released_node_that_starts_meanwhile_stops_the_migration(store, crowd, new_node, release):
    crowd.pause_halfway(node := new_node())
    store.execute("PERSIST", LOCK)
    released = new_node(roost=release.roost).start()
    node.signal(SIGCONT)
    assert node.process.wait(60) == 1
    assert BEGAN in node.output()
    assert "stop every older node first" in node.output()
    assert (store.execute("GET", FORMAT), store.execute("GET", LOCK)) == (b"1", None)

    released.stop()
    node.start()
    assert crowd.is_migrated()


def test_a_short_outage_of_the_store_is_waited_out(store, crowd, new_node):
    crowd.pause_halfway(node := new_node())
    store.kill()
    node.signal(SIGCONT)
    wait_for_line(node, "The store is failing")
    store.start()
    node.wait_until_ready()
    assert crowd.is_migrated()


def test_a_full_store_is_named_and_migrated_later(store, crowd, new_node):
    crowd.pause_halfway(node := new_node())
    store.execute("CONFIG", "SET", "maxmemory", 1)
    node.signal(SIGCONT)
    assert node.process.wait(60) == 1
    assert "could not be brought to data format 2. The store is full" in node.output()
    assert "Traceback" not in node.output()
    assert store.execute("GET", FORMAT) == b"1"

    store.execute("CONFIG", "SET", "maxmemory", 0)
    node.start()
    assert crowd.is_migrated()
