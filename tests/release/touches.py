"""Which kinds of a sample's keys the hub has not used, as the store's MONITOR tells it."""

import contextlib
import re

# Kinds that need not be read, and why.
EXEMPT = {
    r":mail:seen:": "Only a replay reads one, and a sample's signatures are too old to be replayed",
    r"\{outbound\}:seen:\*-\*-\*$": "A callback's mark, which is like the board's, which is read",
    r"\{limit:attach:": "It counts the files of one call, which has ended",
    r"\{limit:(certify|device|links|signup|tickets):": (
        "They last a minute, and have the shape and the script of {limit:transfers}, which is read"
    ),
}

_ID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|[0-9a-f]{20,}|\d+")
# These work whatever the key holds. What a script does is reported command by command.
_BLIND = {"EVAL", "EVALSHA", "DEL", "UNLINK", "EXPIRE", "PEXPIRE", "PEXPIREAT", "PERSIST"}
_END = "ECHO end-of-watch"


@contextlib.contextmanager
def watched(store):
    """Gives a set, which afterwards holds the arguments of the commands that looked at a key."""
    touched = set()
    with store.monitor() as monitor:
        yield touched
        store.execute_command(*_END.split())
        while (command := monitor.next_command()["command"]) != _END:
            name, *arguments = command.split(" ")
            overwrites = name.upper() == "SET" and "NX" not in arguments
            if name.upper() not in _BLIND and not overwrites:
                touched.update(each.replace("\\n", "\n") for each in arguments)


def unused_kinds(keys, touched):
    """One of the sample's own keys must be among `touched`: a new one of its kind shows nothing."""
    unused = {*map(_kind, keys)} - {*map(_kind, touched.intersection(keys))}
    return sorted(kind for kind in unused if not any(re.search(each, kind) for each in EXEMPT))


def _kind(key):
    return re.sub(r"(?<=:transfer:).+|(?<=\{blobs:)(?!due).+", "*", _ID.sub("*", key))
