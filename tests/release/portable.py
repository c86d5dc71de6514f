"""A store and a tree of files as JSON lines, which no version of Redis or Python is needed to read.

Bytes are text where they are UTF-8, and otherwise `{"base64": …}`.
"""

import base64
import json
import os
import re
import stat

import msgpack

_DAY_MS = 86_400_000
# As long as the test may take, so that what it finds does not depend on its speed.
_SHORTEST_LIFE_MS = 600_000

# Lifetimes are saved as what remains of them. These are the times within records that the hub
# holds against its clock, in so many units per millisecond. They move on with the sample's age.
_TIMED_SCORES = {
    r":mail:pending$|\{(audits|deadlines|nodes|limit:.*)\}$|\{outbound\}:due$": 1,
    r"\}:blobs$|\{blobs:due\}$": 1,
    r"\{board\}:online$|:mail:watchers$": 1,
    r"\}:queue:deadlines$|\}:asking(:|$)": 1,
    r"\}:records:to_(archive|expire)$|\}:files:due$|\{(upkeep|file-checks)\}$": 1,
    r"\}:(turns|sessions|tasks):": 1000,
}
_TIMED_IN_PRESENCE = ("seen", "last_heartbeat")  # In format 1.
_TIMED_IN_INSTANCE = (*_TIMED_IN_PRESENCE, "counted_at", "expected_until")
_TIMED_IN_RECORD = ("log_until", "kept_until", "expires_at")
_DAY_IN_KEY = re.compile(r"(?<=:stats:)\d+|(?<=:callers:)\d+")
# Blobs are compressed, so a placeholder cannot be put into one.
_BLOB_FOLDER = "data/blobs/"


def write_lines(path, records):
    lines = (json.dumps(each, ensure_ascii=False, separators=(",", ":")) for each in records)
    path.write_text("".join(f"{line}\n" for line in lines), "utf-8")


def read_lines(path):
    return [json.loads(line) for line in path.read_bytes().splitlines()]


class Codec:
    """`local` maps each placeholder to what it stands for on this machine."""

    def __init__(self, local):
        self._local = {name.encode(): value.encode() for name, value in local.items()}

    def save(self, data):
        for placeholder, value in self._local.items():
            data = data.replace(value, placeholder)
        try:
            return data.decode()
        except UnicodeDecodeError:
            return {"base64": base64.b64encode(data).decode()}

    def load(self, saved):
        data = saved.encode() if isinstance(saved, str) else base64.b64decode(saved["base64"])
        for placeholder, value in self._local.items():
            data = data.replace(placeholder, value)
        return data


def save_store(store, codec):
    # Those that are about to expire come first.
    lifetimes = {key: store.pttl(key) for key in store.scan_iter(count=10_000)}
    records = []
    for key in sorted(lifetimes, key=lambda key: (lifetimes[key] < 0, lifetimes[key])):
        if (kind := store.type(key).decode()) != "none":
            record = {"key": key.decode(), "type": kind, "value": _value(store, key, kind, codec)}
            records.append(record | ({"ttl_ms": lifetimes[key]} if lifetimes[key] > 0 else {}))
    return sorted(records, key=lambda record: record["key"])


def _value(store, key, kind, codec):
    def fields(found):
        return {name.decode(): codec.save(value) for name, value in sorted(found.items())}

    match kind:
        case "string":
            return codec.save(store.get(key))
        case "list":
            return [*map(codec.save, store.lrange(key, 0, -1))]
        case "set":
            return [*map(codec.save, sorted(store.smembers(key)))]
        case "hash":
            return fields(store.hgetall(key))
        case "zset":
            scored = store.zrange(key, 0, -1, withscores=True)
            return {member.decode(): f"{score:.17g}" for member, score in scored}
        case "stream":
            # The order of an entry's fields matters: scripts read them by position.
            entries = {
                id.decode(): [codec.save(part) for field in entry.items() for part in field]
                for id, entry in store.xrange(key)
            }
            last_id = store.xinfo_stream(key)["last-generated-id"].decode()
            return {"entries": entries, "last_id": last_id}
    raise ValueError(f"{key} is a {kind}, which has no portable form yet")


def load_store(store, records, codec, saved_at_ms):
    """As if it had been saved just now. Returns the keys."""
    now_ms = store.time()[0] * 1000
    days = now_ms // _DAY_MS - saved_at_ms // _DAY_MS
    keys = [_DAY_IN_KEY.sub(lambda day: str(int(day[0]) + days), each["key"]) for each in records]
    batch = store.pipeline()
    for key, record in zip(keys, records, strict=True):
        _put(batch, key, record["type"], _aged(key, record["value"], now_ms - saved_at_ms), codec)
        if "ttl_ms" in record:
            batch.pexpire(key, max(record["ttl_ms"], _SHORTEST_LIFE_MS))
    batch.execute()
    return keys


def _aged(key, value, age_ms):
    for pattern, units in _TIMED_SCORES.items():
        if re.search(pattern, key):
            return {member: float(score) + age_ms * units for member, score in value.items()}
    if ":mail:rate:" in key:
        return f"{float(value) + age_ms:.3f}"
    if key.endswith(":presence"):
        return value | {n: str(int(value[n]) + age_ms) for n in _TIMED_IN_PRESENCE if n in value}
    if key.endswith("}:instances"):
        return {name: _aged_map(saved, _TIMED_IN_INSTANCE, age_ms) for name, saved in value.items()}
    if "}:record:" in key:
        return _aged_map(value, _TIMED_IN_RECORD, age_ms)
    if key.endswith("}:upkeep"):
        return str(int(value) + age_ms)
    return value


def _aged_map(saved, timed, age_ms):
    record = msgpack.unpackb(base64.b64decode(saved["base64"]))
    record |= {name: record[name] + age_ms for name in timed if record.get(name)}
    return {"base64": base64.b64encode(msgpack.packb(record)).decode()}


def _put(batch, key, kind, value, codec):
    match kind:
        case "string":
            batch.set(key, codec.load(value))
        case "list":
            batch.rpush(key, *map(codec.load, value))
        case "set":
            batch.sadd(key, *map(codec.load, value))
        case "hash":
            batch.hset(key, mapping={name: codec.load(each) for name, each in value.items()})
        case "zset":
            batch.zadd(key, value)
        case "stream":
            for id, parts in value["entries"].items():
                batch.execute_command("XADD", key, id, *map(codec.load, parts))
            if not value["entries"]:
                batch.execute_command("XADD", key, "MAXLEN", 0, value["last_id"], "", "")
            batch.execute_command("XSETID", key, value["last_id"])


def save_files(root, folders, codec):
    for path in sorted(
        path for name in folders for path in (root / name, *(root / name).rglob("*"))
    ):
        status = path.lstat()
        record = {"path": path.relative_to(root).as_posix(), "mode": stat.filemode(status.st_mode)}
        if path.is_symlink():
            record["link"] = codec.save(bytes(path.readlink()))
        elif path.is_file():
            own_codec = Codec({}) if record["path"].startswith(_BLOB_FOLDER) else codec
            record |= {"mtime_ns": status.st_mtime_ns, "content": own_codec.save(path.read_bytes())}
        yield record


def load_files(root, records, codec):
    for record in records:
        path, (kind, *rights) = root / record["path"], record["mode"]
        if kind == "l":
            path.symlink_to(codec.load(record["link"]).decode())
            continue
        if kind == "d":
            path.mkdir()
        elif kind == "p":
            os.mkfifo(path)
        else:
            path.write_bytes(codec.load(record["content"]))
            os.utime(path, ns=(record["mtime_ns"],) * 2)
        path.chmod(sum(0o400 >> bit for bit, right in enumerate(rights) if right != "-"))
