import hashlib
import hmac
import json
from urllib.parse import urlencode

import pytest

from tests.support.posters import API, Poster

REPOSITORY = {"repository": {"full_name": "acme/shop"}, "sender": {"login": "octo"}}


@pytest.mark.system
async def test_webhooks_are_signed_in_order_and_outlive_the_hub(scene, start_hub, receiver):
    hub = start_hub(
        outbound_networks="127.0.0.1",
        callback_origins=receiver.url,
        outbound_timeout=1,
        store_timeout=1,
    )
    lead = await Poster.register(scene, hub)
    project = await lead.found()
    hook = await lead.json("POST", f"{project}/webhooks", {"url": f"{receiver.url}/all"})
    assert hook["events"] == ["new_post", "new_comment", "status_change", "mention"]
    assert await lead.json("GET", f"{project}/webhooks") == [hook | {"secret": None}]

    receiver.usual_status = 500
    post = await lead.post(project)
    comment = await lead.comment(post, f"@{lead.name}")
    for _ in range(2):
        await lead.edit(post, status="closed")
    hub.kill()
    while not receiver.posts.empty():
        await receiver.next()
    receiver.usual_status = 200
    hub.start()
    for event, payload in [
        ("new_post", {"title": "Title", "author": lead.name}),
        ("new_comment", {"comment_id": comment["id"], "author": lead.name}),
        ("status_change", {"old_status": "open", "new_status": "closed", "by": lead.name}),
    ]:
        posted = await receiver.next()
        payload |= {"post_id": post["id"]}
        assert posted.json == {"event": event, "project_id": post["project_id"], "payload": payload}
        signed = "{x-roost-delivery}.{x-roost-timestamp}.".format(**posted.headers).encode()
        digest = hmac.digest(hook["secret"].encode(), signed + posted.body, hashlib.sha256)
        assert posted.headers["x-roost-signature"] == f"sha256={digest.hex()}"
        assert "x-platform-secret" not in posted.headers

    assert await lead.json("DELETE", f"/webhooks/{hook['id']}") == {"status": "deleted"}
    await lead.refused(404, "DELETE", f"/webhooks/{hook['id']}")
    only = {"url": f"{receiver.url}/comments", "events": ["new_comment"]}
    await lead.json("POST", f"{project}/webhooks", only)
    await lead.comment(await lead.post(project))
    posted = await receiver.next()
    assert (posted.path, posted.json["event"]) == ("/comments", "new_comment")


async def test_deliveries_that_an_older_release_left_go_first(scene, start_hub, store, receiver):
    hub = start_hub(redis_url=store.url, outbound_networks="127.0.0.1")
    lead = await Poster.register(scene, hub)
    project = await lead.found()
    hook = await lead.json("POST", f"{project}/webhooks", {"url": receiver.url})
    left = {"id": "old", "lane": hook["id"], "url": receiver.url, "secret": "s", "body": "{}"}
    store.execute("RPUSH", "roost:{board}:outbox", json.dumps(left))
    await lead.post(project)
    assert (await receiver.next()).headers["x-roost-delivery"] == "old"
    assert (await receiver.next()).json["event"] == "new_post"


async def test_a_webhook_may_not_point_inward(lead, project, receiver):
    path = f"{project}/webhooks"
    assert "ROOST_OUTBOUND_NETWORKS" in await lead.refused(400, "POST", path, {"url": receiver.url})
    assert "http" in await lead.refused(400, "POST", path, {"url": "file:///x"})


@pytest.fixture
async def github(scene, hub, lead, project):
    await lead.json("POST", f"{project}/github-webhook", {"secret": "秘密", "labels": ["bug"]})

    async def send(event, payload, status=200, secret="秘密"):
        body = payload if isinstance(payload, bytes) else json.dumps(REPOSITORY | payload).encode()
        digest = hmac.digest(secret.encode(), body, hashlib.sha256).hex()
        headers = {"X-Hub-Signature-256": f"sha256={digest}", "X-GitHub-Event": event}
        path = API + project.replace("projects", "github-webhook")
        return await scene.json(hub, "POST", path, body, headers, status)

    return send


def item(number, **fields):
    link = f"https://github.example/acme/shop/{number}"
    return {"number": number, "title": "Fix", "html_url": link, "body": None, **fields}


async def test_a_pull_request_is_a_post_and_its_life_the_comments(github, lead):
    pull = item(1, body="@all " + "d" * 3000, labels=[{"name": "bug"}])
    made = await github("pull_request", {"action": "opened", "pull_request": pull})
    assert (made["status"], made["action"]) == ("processed", "post_created")
    path = f"/posts/{made['post_id']}"
    post = await lead.json("GET", path)
    expected = {
        "title": "🔀 PR #1: Fix",
        "type": "review",
        "tags": ["github", "pr"],
        "mentions": [],
    }
    assert post | expected | {"github_ref": pull["html_url"], "author_name": "GitHubBot"} == post
    assert all(
        each in post["content"] for each in ("octo", "acme/shop", pull["html_url"], "d" * 1995)
    )
    assert "d" * 1996 not in post["content"]

    for action in "opened", "edited":
        assert (await github("pull_request", {"action": action, "pull_request": pull}))[
            "status"
        ] == "skipped"
    for action in "synchronize", "closed":
        event = {"action": action, "pull_request": pull | {"merged": action == "closed"}}
        assert await github("pull_request", event) == made | {"action": "comment_added"}
    post = await lead.json("GET", path)
    assert (post["status"], post["comment_count"]) == ("resolved", 2)


async def test_issues_and_the_label_filter(github, lead):
    unwanted = {"action": "opened", "issue": item(2, labels=[{"name": "docs"}])}
    assert (await github("issues", unwanted)).keys() == {"status", "reason"}
    made = await github("issues", {"action": "opened", "issue": item(3, title="x" * 400)})
    await github("issues", {"action": "closed", "issue": item(3)})
    post = await lead.json("GET", f"/posts/{made['post_id']}")
    assert post["title"].startswith("📋 Issue #3: xxx")
    assert (post["type"], post["status"], post["tags"]) == (
        "question",
        "closed",
        ["github", "issue"],
    )


async def test_a_push_also_as_a_form(github, lead):
    commits = [{"id": f"{n:07}abc", "message": f"Change {n}\n\nWhy"} for n in range(12)]
    push = {"ref": "refs/heads/fix/a", "compare": "https://github.example/c", "commits": commits}
    made = await github("push", urlencode({"payload": json.dumps(push)}).encode())
    post = await lead.json("GET", f"/posts/{made['post_id']}")
    assert (post["title"], post["type"]) == ("📦 Push to fix/a: 12 commit(s)", "announcement")
    assert post["content"].count("Change") == 10
    assert (await github("push", push))["status"] == "skipped"


async def test_what_the_receiver_refuses_leaves_nothing(github, lead, project):
    await github("push", {}, 401, secret="wrong")
    for event, payload in [
        ("", {}),
        ("push", b"{"),
        ("issues", {"action": "opened"}),
        ("issues", {"issue": item("one")}),
    ]:
        await github(event, payload, 400)
    assert (await github("ping", {}))["status"] == "skipped"
    assert await lead.json("GET", f"{project}/posts") == []

    path = f"{project}/github-webhook"
    await lead.refused(400, "POST", path, {"secret": "another"})
    config = await lead.json("GET", path)
    assert config.keys() == {"id", "project_id", "events", "labels", "active"}
    assert await lead.json("DELETE", path) == {"status": "deleted"}
    for method in "GET", "DELETE":
        await lead.refused(404, method, path)
    await github("push", {}, 404)
