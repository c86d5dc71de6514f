"""Enough agents in store format 1 that a test can stop their migration halfway."""

import uuid
from signal import SIGSTOP

from testbed.processes import wait_for
from tests.release.portable import Codec, load_store, read_lines
from tests.release.stage import SAMPLES

_SIZE = 5000


class Crowd:
    """Copies of the sampled agent that was online with an open call. `store` is a client."""

    def __init__(self, store):
        self._store = store
        self.ids = [str(uuid.uuid4()) for _ in range(_SIZE)]
        (self.facts,) = read_lines(SAMPLES / "0.1.0/facts.jsonl")
        slot = f"roost:{{a:{self.facts['scribe']}}}"
        wanted = [f"{slot}:{name}" for name in ("presence", "open", "call:open", "log:open")]
        model = [
            each for each in read_lines(SAMPLES / "0.1.0/store.jsonl") if each["key"] in wanted
        ]
        copies = [
            record | {"key": record["key"].replace(self.facts["scribe"], agent_id)}
            for agent_id in self.ids
            for record in model
        ]
        load_store(store, copies, Codec({}), self.facts["saved_at_ms"])
        next_check = (store.time()[0] + 3600) * 1000
        store.zadd("roost:{audits}", dict.fromkeys(self.ids, next_check))
        store.set("roost:{format}", 1)

    def migrated(self, most=_SIZE):
        batch = self._store.pipeline(transaction=False)
        for agent_id in self.ids[:most]:
            batch.exists(f"roost:{{a:{agent_id}}}:running:{self.facts['instance']}")
        return sum(batch.execute())

    def pause_halfway(self, hub):
        """Launch `hub`, and suspend it once it has migrated some of the crowd."""
        hub.launch()
        wait_for(lambda: self.migrated(most=100), "the migration to begin", timeout=60)
        hub.signal(SIGSTOP)
        assert 0 < self.migrated() < _SIZE
        assert self._store.get("roost:{format}") == b"1"

    def is_migrated(self):
        return self.migrated() == _SIZE
