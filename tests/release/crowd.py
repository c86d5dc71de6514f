"""Enough agents or turns in store format 1 that a test can stop their migration halfway."""

import uuid
from signal import SIGSTOP

from testbed.processes import wait_for
from tests.release.portable import Codec, load_store, read_lines
from tests.release.stage import SAMPLES

_SIZE = 5000
_TURNS_A_SESSION = 10
_DAY_MS = 86_400_000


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

    def leave_unchecked(self):
        """Spares the hub, and whoever watches the store, the archiver's checks of them all."""
        assert self._store.zrem("roost:{upkeep}", *self.ids) == _SIZE


class OldTurns:
    """One caller's turns, whose calls have expired. Two sessions' turns have each score."""

    def __init__(self, store, agent_id, caller_id, count, reply="Answer"):
        self._store, self._slot, self.count = store, f"roost:{{a:{agent_id}}}", count
        self.ids = [f"turn-{number}" for number in range(count)]
        began = store.time()[0] * 1000 - _DAY_MS
        for first in range(0, count, _TURNS_A_SESSION):
            ids = self.ids[first : first + _TURNS_A_SESSION]
            self._add_session(caller_id, f"session-{first}", ids, began + first // 20, reply)

    def _add_session(self, caller_id, session, ids, started, reply):
        slot, batch = self._slot, self._store.pipeline(transaction=False)
        turn = {"started": started, "ended": started + 5, "ending": 'data: {"type":"done"}\n\n'}
        title = {"title": session, "last_active": started, "last_call": ids[-1]}
        hashes = {f"{slot}:session:{caller_id}:{session}": title} | {
            f"{slot}:turn:{caller_id}:{each}": turn | {"question": each, "reply": reply}
            for each in ids
        }
        lists = {
            f"{slot}:sessions:{caller_id}": {session: started * 1000},
            f"{slot}:turns:{caller_id}:{session}": {
                each: started * 1000 + place for place, each in enumerate(ids)
            },
        }
        for key, fields in hashes.items():
            batch.hset(key, mapping=fields).pexpire(key, 29 * _DAY_MS)
        for key, scores in lists.items():
            batch.zadd(key, scores).pexpire(key, 29 * _DAY_MS)
        batch.execute()

    def migrated(self):
        return self._store.zcard(f"{self._slot}:calls:completed:")

    def unarchived(self):
        return self._store.zcard(f"{self._slot}:records:to_archive")

    def pause_halfway(self, hub):
        """Launch `hub`, and suspend it once it has made more records than there were."""
        before = self.migrated()
        hub.launch()
        wait_for(lambda: self.migrated() > before, "the migration to reach the turns", timeout=60)
        hub.signal(SIGSTOP)
        assert self.migrated() < self.count
        assert self._store.get("roost:{format}") == b"1"
