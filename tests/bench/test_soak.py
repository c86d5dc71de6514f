"""That a short soak is clean, and that what should fail one does."""

import dataclasses
import subprocess
import sys

import pytest

from bench.soak.activities import ACTIVITIES
from bench.soak.keys import Keys, read_keys
from bench.soak.resources import MEMORY_MARGIN_KIB, Resources


@pytest.mark.system
def test_a_short_soak_leaves_nothing_behind(pytestconfig):
    flags = "--warm-up 1 --seconds 1 --visitors 3 --retention 4"
    result = subprocess.run(
        [sys.executable, "-m", "bench.soak", *flags.split()],
        cwd=pytestconfig.rootpath,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    visits = ["mail", "resumed_call", "log_off", "vanish", "be_deleted"]
    queueing = ["unserved_calls", "replicas", "deleted_with_a_queue"]
    for name in [each.__name__ for each in ACTIVITIES] + visits + queueing:
        assert f" {name} " in result.stdout


def test_a_key_that_stays_swells_or_lasts_too_long_is_a_leak(store):
    store.execute("SADD", "roost:{users}", "a")
    baseline = read_keys(store.url)
    store.execute("SADD", "roost:{users}", "b")
    store.execute("SET", "roost:{a:1}:deleted", 1, "EX", 60)
    store.execute("SET", "roost:{a:2}:deleted", 1)
    store.execute("SET", "roost:{a:3}:deleted", 1, "EX", 40 * 86400)
    store.execute("SET", "roost:{a:4}:unheard_of", 1, "EX", 60)
    keys = read_keys(store.url)
    assert keys.expiring == {"{a:*}:deleted": 1}
    assert keys.beyond(baseline) == [
        "{a:2}:deleted is left",
        "{a:3}:deleted is left",
        "{a:4}:unheard_of is left",
        "{users} has 2 members, not 1",
    ]


@pytest.mark.parametrize(
    ("figure", "margin"), [("memory_kib", MEMORY_MARGIN_KIB), ("tasks", 0), ("descriptors", 0)]
)
def test_a_node_that_holds_more_than_at_the_baseline_has_leaked(figure, margin):
    baseline = Resources([10, 10], [10, 10], [10, 10], Keys())
    within, past = (
        dataclasses.replace(baseline, **{figure: [10, 10 + margin + n]}) for n in (0, 1)
    )
    assert (len(within.beyond(baseline)), len(past.beyond(baseline))) == (0, 1)
