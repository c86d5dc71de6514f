"""`python -m tests.release.make_sample` saves this release's data in `samples/<version>`.

It drives a real hub and the real command, and then kills the hub in the middle of its work.
Every key and secret in a sample was made for it, and opens nothing else.
"""

import asyncio
import json
import shutil
import socket
import sys
import tempfile
import tomllib
from pathlib import Path

import redis

from roost import Inbox, InboxKeys
from testbed.stores import StoreProcess
from tests.release import portable
from tests.release.sample_story import Story
from tests.release.stage import SAMPLES, staged
from tests.support.scene import until

# What these say depends on when it is asked.
_PASSING_FIELDS = {"online", "is_online", "instances", "calls_by_day"}


async def leave_work_unfinished(story, store):
    """An open call, and effects that are recorded but have not reached the outbound queue."""
    scribe, stage = story.scribe, story.stage
    await story.bob.call(scribe, request_id="open")
    await scribe.chunk(message := await scribe.expect("message"), "Before, ")
    await scribe.acknowledged(message, 1)
    story.facts |= {"instance": scribe.instance, "open_session": message["session_id"]}

    # One that has reached the queue, and is still in the outbox too.
    queued = len(store.keys("*{outbound}:seen:*"))
    store.execute_command("ACL", "SETUSER", "default", "-xdel")
    await story.lead.comment(story.post, "In both")
    await until(lambda: len(store.keys("*{outbound}:seen:*")) > queued)

    allow_slots(store, "[^o]*")
    await story.lead.comment(story.post, "In the outbox")
    task = {"mode": "async", "request_id": "reported", "callback_url": f"{stage.receiver.url}/task"}
    await story.scene.relay(story.hub, scribe, **task)
    await scribe.reply("Called back")
    await story.scene.finished_task(story.hub, scribe, task)


async def leave_short_lived_keys(story, store):
    """A transfer with a signal, a long poll, a board name being registered, and a new count."""
    scene, scribe, agent = story.scene, story.scribe, f"/api/agents/{story.scribe.id}"
    signal = {"transfer_id": "t", "signal_type": "prepare-upload", "payload": "{}"}
    await story.bob.json("POST", f"{agent}/rtc-signal", signal)
    await scribe.send(
        "rtc_signal", **signal | {"signal_type": "ready"}, target_agent_id="http-caller"
    )
    scene.spawn(story.bob.request("PUT", f"{agent}/transfers/t", b"piece"))
    _, order = [await scribe.expect("rtc_signal_relay") for _ in ("prepare-upload", "through-hub")]
    story.facts["transfer_ticket"] = order["payload"]
    await story.stage.roost("inbox", "send", "reader", "Sealed to the later key", "--as", "sender")
    story.hub.request("GET", "/metrics")

    keys = InboxKeys.load(story.stage.shell.home / "inbox/sender.json")
    scene.spawn(anext(aiter(Inbox(keys, story.hub.url, peers=story.stage.root / "peers"))))
    for pattern in ("*:pipe", "*:signals:*", "*:mail:watchers"):
        await until(lambda pattern=pattern: store.keys(pattern))

    allow_slots(store, "[^ou]*")
    await scene.request(story.hub, "POST", "/api/v1/agents", {"name": "unfinished"})
    # Its bytes are counted in the agent's slot, and cannot be reported to the account's.
    await story.archivist.chunk(story.large_message, "Read")
    await story.archivist.acknowledged(story.large_message, 1)


def allow_slots(store, pattern):
    """The others fail, as those of a Cluster's lost master do."""
    store.execute_command("ACL", "SETUSER", "default", "resetkeys", f"~roost:{{{pattern}")


def lasting(answer):
    if isinstance(answer, dict):
        return {name: lasting(each) for name, each in answer.items() if name not in _PASSING_FIELDS}
    return [*map(lasting, answer)] if isinstance(answer, list) else answer


async def answers_of(story):
    for token, path in story.questions:
        status, answer = await story.stage.answer_to(token, path)
        answer = lasting(answer) if status == 200 else {}  # A refusal's wording may change.
        answer = json.loads(story.stage.codec.save(json.dumps(answer).encode()))
        yield {"token": token, "path": path, "status": status, "answer": answer}


async def make(directory):
    """The lines of each file of the sample."""
    with StoreProcess(directory / "store") as server, redis.Redis.from_url(server.url) as store:
        async with staged(directory / "stage", redis_url=server.url, agent_silence=600) as stage:
            await (story := Story(stage)).tell_without_blob_url()
            in_store = {key: store.dump(key) for key in store.keys("*{blobs:??}*")}
            await story.tell_the_rest()
            await leave_work_unfinished(story, store)
            answers = [each async for each in answers_of(story)]
            await leave_short_lived_keys(story, store)
            stage.hub.kill()
            store.execute_command("ACL", "SETUSER", "default", "allkeys")
            # As if the hub had copied these blobs to the folder, and not yet removed them.
            for key, dumped in in_store.items():
                store.restore(key, 0, dumped, replace=True)
            facts = story.facts | {"saved_at_ms": store.time()[0] * 1000}
            keys = portable.save_store(store, stage.codec)
            files = portable.save_files(stage.root, ("data", "project", "roost-home"), stage.codec)
            return {"store": keys, "files": [*files], "answers": answers, "facts": [facts]}


def main():
    project = tomllib.loads((SAMPLES.parents[2] / "pyproject.toml").read_text())["project"]
    if (sample := SAMPLES / project["version"]).exists() and ".dev" not in sample.name:
        sys.exit(f"{sample} exists. A released sample is never made again: raise the version.")
    with tempfile.TemporaryDirectory() as directory:
        parts = asyncio.run(make(Path(directory)))
    for local in (directory, sys.prefix, f'"{socket.gethostname()}"'):
        assert local not in json.dumps(parts), f"The sample holds {local}"
    shutil.rmtree(sample, ignore_errors=True)
    sample.mkdir(parents=True)
    for name, records in parts.items():
        portable.write_lines(sample / f"{name}.jsonl", records)


if __name__ == "__main__":
    main()
