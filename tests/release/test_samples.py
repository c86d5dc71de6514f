"""What each release stored opens whole in this one, and can be written to."""

import asyncio
import hmac
import json
import re

import pytest
import redis

from roost_hub.store.embedded import embedded_store
from tests.release import portable, touches
from tests.release.crowd import Crowd
from tests.release.sample_story import LARGE
from tests.release.sample_uses import ANN, BOB, QUOTAS, use_everything
from tests.release.stage import SAMPLES, staged
from tests.support import wire
from tests.support.people import AGENTS
from tests.support.scene import until


@pytest.mark.system
@pytest.mark.timeout(600)
@pytest.mark.parametrize(
    ("sample", "is_interrupted"),
    [
        *(pytest.param(path, False, id=path.name) for path in sorted(SAMPLES.iterdir())),
        pytest.param(SAMPLES / "0.1.0", True, id="0.1.0-killed-halfway"),
    ],
)
async def test_a_sample_opens_whole(sample, is_interrupted, tmp_path):
    (facts,) = portable.read_lines(sample / "facts.jsonl")
    records = portable.read_lines(sample / "store.jsonl")
    async with staged(tmp_path, **QUOTAS) as stage:
        portable.load_files(stage.root, portable.read_lines(sample / "files.jsonl"), stage.codec)
        # Run from here, since only whoever starts the embedded store can watch it.
        with (
            embedded_store(stage.hub.data_dir / "store") as url,
            redis.Redis.from_url(url) as store,
        ):
            keys = portable.load_store(store, records, stage.codec, facts["saved_at_ms"])
            stage.hub.env["REDIS_URL"] = url
            crowd = Crowd(store) if is_interrupted else None
            with touches.watched(store) as touched:
                if crowd:
                    await asyncio.to_thread(crowd.pause_halfway, stage.hub)
                    stage.hub.kill()
                await stage.start_hub(facts["issuer_key"])
                if crowd:
                    crowd.leave_unchecked()
                await go_on_from(sample, stage, facts)
            assert not crowd or crowd.is_migrated()
            if sample.name == "0.1.0":
                await see_history_in_blobs(stage, facts, store, keys)
            await asyncio.to_thread(stage.hub.stop)
            assert not store.keys("*:skills:spool:*")
        unused = touches.unused_kinds(keys, touched)
        assert not unused, f"The hub never read these; have sample_uses.py use them: {unused}"

        stage.hub.env["REDIS_URL"] = ""
        await stage.start_hub(facts["issuer_key"])
        assert (await stage.api(None, "GET", f"/api/v1/posts/{facts['post']}"))[
            "content"
        ] == "Hatched"
        if "archivist" in facts:  # That sample has blobs in the store too.
            await until(lambda: "blobs out of the store" in stage.hub.output())
        assert not re.search('Traceback|"level": ?"error"', stage.hub.output())


async def see_history_in_blobs(stage, facts, store, keys):
    content = [key for key in keys if re.search(r"\}:(call|log|turn):(?!open$)", key)]
    assert len(content) > 15
    await until(lambda: not store.exists(*content), timeout=120)
    session = f"/api/agents/{facts['scribe']}/sessions/{facts['session']}"
    first = (await stage.api(BOB, "GET", session))["turns"][0]
    assert (first["message"], first["reply"], first["rating"]) == ("Question", "Answer", 4)
    assert len([*(stage.hub.data_dir / "blobs").rglob(f"a_{facts['scribe']}.*")]) == 4


async def go_on_from(sample, stage, facts):
    scribe = await resume_the_open_call(stage, facts)
    await compare_answers(stage, portable.read_lines(sample / "answers.jsonl"))
    await finish_the_open_call(stage, facts, scribe)
    await receive_what_was_queued(stage, facts)
    await use_everything(stage, facts, scribe)


async def resume_the_open_call(stage, facts):
    identity = wire.Identity(facts["scribe"], ANN)
    held = {"instance_id": facts["instance"], "resume": ["open"]}
    scribe = await stage.scene.agent(stage.hub, identity, capabilities=["files"], **held)
    assert scribe.registered["resume"] == {"open": 1}
    stage.scene.keep_beating(scribe, 5)
    return scribe


async def compare_answers(stage, answers):
    for asked in answers:
        status, answer = await stage.answer_to(asked["token"], asked["path"])
        earlier = json.loads(stage.codec.load(json.dumps(asked["answer"])))
        assert (status, as_far_as(earlier, answer)) == (asked["status"], earlier), asked["path"]


def as_far_as(earlier, answer):
    """`answer` without the fields that `earlier` lacks, since a later release may add some."""
    if isinstance(earlier, dict) and isinstance(answer, dict):
        return {name: as_far_as(earlier[name], answer[name]) for name in earlier.keys() & answer}
    if isinstance(earlier, list) and isinstance(answer, list):
        return [*map(as_far_as, earlier, answer), *answer[len(earlier) :]]
    return answer


async def finish_the_open_call(stage, facts, scribe):
    message = {"request_id": "open", "session_id": facts["open_session"]}
    await scribe.chunk(message, "and after", seq=2)
    await scribe.done(message)
    bearer = {"Authorization": f"Bearer {BOB}"}
    events = await stage.scene.events(stage.hub, scribe, message, headers=bearer)
    assert await events.text() == "Before, and after"


async def receive_what_was_queued(stage, facts):
    """From the outbound queue, the board's outbox, both at once, and an agent's facts."""
    # A new fact brings on the older ones, which otherwise wait a minute for an audit.
    await stage.api(ANN, "PUT", f"{AGENTS}/{facts['scribe']}", {"capabilities": ["read"]})
    large = [LARGE] if "archivist" in facts else []
    posts = [await stage.receiver.next() for _ in range(4 + len(large))]
    assert [each.json["result"] for each in posts if each.path == "/large"] == large
    assert [each.json["result"] for each in posts if each.path == "/task"] == ["Called back"]
    comments = await stage.api(None, "GET", f"/api/v1/posts/{facts['post']}/comments")
    announced = [each for each in posts if each.path == "/board"]
    ids = [each.json["payload"]["comment_id"] for each in announced]
    assert ids == [each["id"] for each in comments[-3:]]
    for each in announced:
        signed = "{x-roost-delivery}.{x-roost-timestamp}.".format_map(each.headers).encode()
        digest = hmac.digest(facts["webhook_secret"].encode(), signed + each.body, "sha256")
        assert each.headers["x-roost-signature"] == f"sha256={digest.hex()}"
