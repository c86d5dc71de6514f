"""`python -m tests.release.time_migration [turns]` times the upgrade of 0.1's history."""

import json
import re
import sys
import tempfile
import time
import uuid
from pathlib import Path

import redis

from testbed.hubs import HubProcess
from testbed.processes import wait_for
from testbed.stores import StoreProcess
from tests.release.crowd import OldTurns
from tests.release.portable import read_lines
from tests.release.stage import SAMPLES

_AGENTS, _REPLY = 100, "word " * 400


def fill(store, count):
    """Copies of the sampled agent, each with its share of the turns."""
    (facts,) = read_lines(SAMPLES / "0.1.0/facts.jsonl")
    records = {each["key"]: each["value"] for each in read_lines(SAMPLES / "0.1.0/store.jsonl")}
    model = json.loads(records[f"roost:{{a:{facts['scribe']}}}"])
    store.set("roost:{format}", 1)
    for agent_id in [str(uuid.uuid4()) for _ in range(_AGENTS)]:
        store.set(f"roost:{{a:{agent_id}}}", json.dumps(model | {"id": agent_id}))
        yield OldTurns(store, agent_id, model["owner_id"], count // _AGENTS, _REPLY)


def measure(directory, count):
    with StoreProcess(directory / "store") as server, redis.Redis.from_url(server.url) as store:

        def report(when):
            used = store.info("memory")["used_memory"] / 2**20
            sys.stdout.write(f"{when}: {used:.0f} MiB in the store\n")

        histories = [*fill(store, count)]
        report(f"{count} turns in format 1")
        hub = HubProcess(directory, redis_url=server.url, blob_url=(directory / "blobs").as_uri())
        try:
            hub.launch()
            finished = re.compile(r"Migrated the store to format 2 in [\d.]+ s")
            wait_for(lambda: finished.search(hub.output()), "the migration", timeout=600)
            report(finished.search(hub.output())[0])
            began = time.monotonic()
            for each in histories:
                wait_for(lambda each=each: not each.unarchived(), "archiving", timeout=1800)
            report(f"Archived in {time.monotonic() - began:.0f} s")
        finally:
            hub.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        measure(Path(name), int(sys.argv[1]) if sys.argv[1:] else 100_000)
