"""Only loopback servers that the test started are ever connected to."""

import asyncio

import pytest

from roost import CallFailed
from roost_adapters.workspaces.attachments import MAX_BYTES, MAX_FILES
from roost_protocol.frames import Attachment
from tests.support.servers import resolving_to


@pytest.fixture
async def machine(machine, receiver):
    receiver.answer = b"content "
    await machine.connect(attachment_networks=("127.0.0.1/32",))
    return machine


def attached(url, *names):
    return {"attachments": tuple(Attachment(name, url, "text/plain") for name in names or "a")}


async def test_they_land_in_the_workspace_whatever_their_names(machine, receiver):
    names = [
        "../../escape",
        "C:\\x\\résumé 1.txt",
        "/etc/a",
        "A",
        ".env",
        "--flag",
        "..",
        "é" * 300,
    ]
    script = 'cat $ROOST_ATTACHMENTS; for each in $ROOST_ATTACHMENTS; do basename "$each"; done'
    reply = await machine.ask(script, **attached(receiver.url, *names))
    safe = ["escape", "résumé_1.txt", "a", "_A", "env", "flag", "attachment", "é" * 60]
    assert reply.split() == ["content"] * len(names) + safe


async def test_a_planted_link_does_not_redirect_them(machine, receiver):
    await machine.ask(f"ln -s {machine.project} attachments")
    assert await machine.ask("cat attachments/*/a", **attached(receiver.url)) == "content "
    assert list(machine.project.iterdir()) == []


async def test_a_private_address_needs_the_owners_permission(machine, receiver):
    await machine.connect()
    with pytest.raises(CallFailed, match="not a public address"):
        await machine.ask(**attached(receiver.url))
    assert receiver.posts.empty()


async def test_each_redirect_is_checked_and_the_checked_address_used(
    machine, receiver, monkeypatch
):
    async def resolve(host, port):
        return await resolving_to({"files.test": "127.0.0.1"}.get(host, "127.0.0.2"))(host, port)

    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", resolve)
    url = receiver.moved_to = f"http://files.test:{receiver.port}/file"
    receiver.statuses = [302]
    assert await machine.ask("cat attachments/*/a", **attached(url)) == "content "
    assert (await receiver.next()).headers["host"] == f"files.test:{receiver.port}"

    receiver.statuses, receiver.moved_to = [302], f"http://inward.test:{receiver.port}/"
    with pytest.raises(CallFailed, match=r"inward\.test is not a public"):
        await machine.ask(**attached(url))


@pytest.mark.parametrize(
    ("status", "cause"), [(404, "answered 404"), (302, "redirected too often")]
)
async def test_a_server_that_does_not_deliver_is_named(machine, receiver, status, cause):
    receiver.usual_status = status
    with pytest.raises(CallFailed, match=cause):
        await machine.ask(**attached(receiver.url))


@pytest.mark.parametrize("url", ["file:///etc/hostname", "", "http://[", "http://a\0b/"])
async def test_a_bad_url_is_refused(machine, url):
    with pytest.raises(CallFailed, match="attachment a was not fetched"):
        await machine.ask(**attached(url))


async def test_too_much_is_refused_and_leaves_nothing(machine, receiver):
    receiver.answer = bytes(MAX_BYTES // 2 + 1)
    with pytest.raises(CallFailed, match="50 MiB"):
        await machine.ask(**attached(receiver.url, "a", "b"))
    with pytest.raises(CallFailed, match=f"{MAX_FILES} attachments"):
        await machine.ask(**attached(receiver.url, *"a" * (MAX_FILES + 1)))
    assert await machine.ask("find . -type f") == ""
