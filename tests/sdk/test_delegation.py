"""An SDK agent that hands work to its owner's `command` agent, with the owner's saved login."""

import json

import pytest

from roost import Agent, Client, Files


@pytest.fixture
async def front(scene, hub, owner, shell, tmp_path, monkeypatch):
    """Passes a task on to `notes`, which runs it in a shell in the caller's workspace."""
    monkeypatch.setenv("ROOST_P2P", "off")
    shell.sign_in(hub, owner.token)
    shell.connect("command", "--name", "notes", "--command", "sh")

    async def reply(request):
        folder = tmp_path / "front" / request.client_id
        if folder.exists():
            await request.upload("notes", *folder.iterdir())
        call = request.call("notes", request.content, with_files=folder.exists())
        yield await call.text()
        if folder.exists() and await call.download(folder):
            yield Files(folder)

    async def keep(upload):
        await upload.unpack(tmp_path / "front" / upload.client_id)

    agent = Agent(reply, name="front", url=hub.url, token=owner.token, on_upload=keep)
    scene.spawn(agent.serve())
    await agent.wait_until_online()
    await owner.update(agent, is_published=True)
    return agent.id


async def test_each_caller_has_a_workspace_of_their_own(front, hub, owner, stranger, tmp_path):
    async with Client(hub.url, owner.token) as mine, Client(hub.url, stranger.token) as theirs:
        await mine.call("notes", "echo secret > diary.txt").text()
        assert "diary.txt" not in await theirs.call(front, "echo hi > guest.txt; ls").text()
        assert "guest.txt" in await theirs.call(front, "ls").text()
        assert "guest.txt" not in await mine.call(front, "ls").text()

        (tmp_path / "names.txt").write_text("wren")
        await theirs.upload(front, tmp_path / "names.txt")
        call = theirs.call(front, "tr a-z A-Z < names.txt > loud.txt", with_files=True)
        await call.download(tmp_path / "results")
        assert (tmp_path / "results/loud.txt").read_text() == "WREN"
        assert (await mine.call("notes", "ls").text()).split() == ["diary.txt"]

    notes = next(
        a
        for a in (await owner.json("GET", "/api/developer/agents"))["agents"]
        if a["name"] == "notes"
    )
    sessions = (await owner.json("GET", f"/api/agents/{notes['id']}/sessions"))["sessions"]
    assert [each["title"] for each in sessions] == ["ls", "echo secret > diary.txt"]


@pytest.mark.system
async def test_the_command_delegates_with_its_files_too(hub, owner, stranger, shell):
    shell.sign_in(hub, owner.token)
    shell.env["ROOST_P2P"] = "off"
    shell.connect("command", "--name", "notes", "--command", "sh")
    front = await owner.publish()
    (shell.directory / "names.txt").write_text("wren")

    async def as_front(person):
        await person.call(front)
        parent = (await front.expect("message"))["request_id"]
        return {"ROOST_AGENT_ID": front.id, "ROOST_REQUEST_ID": parent}

    upload = ("--upload-file", "names.txt", "--task", "cp names.txt copy.txt; cat copy.txt")
    assert shell.ok("call", "notes", *upload, **await as_front(stranger)).strip() == "wren"
    assert "copy.txt" in shell.ok("files", "list", "--agent", "notes", **await as_front(stranger))
    assert "copy.txt" not in shell.ok("files", "list", "--agent", "notes")
    for environment in ({}, await as_front(owner)):
        assert "names.txt" not in shell.ok("call", "notes", "--task", "ls -a", **environment)


@pytest.mark.system
async def test_the_command_in_an_agent_shows_only_its_callers_history(hub, owner, stranger, shell):
    shell.sign_in(hub, owner.token)
    shell.connect("command", "--name", "notes", "--command", "sh")
    front = await owner.publish()
    environments = {"direct": {}}
    for name, person in {"owner": owner, "stranger": stranger}.items():
        await person.call(front)
        parent = (await front.expect("message"))["request_id"]
        environments[name] = {"ROOST_AGENT_ID": front.id, "ROOST_REQUEST_ID": parent}
    for name, environment in environments.items():
        shell.ok("call", "notes", "--task", f"echo x > {name}.txt", "--with-files", **environment)

    keys = {}
    for name, environment in environments.items():
        (session,) = json.loads(shell.ok("chat", "notes", "--list", "--json", **environment))
        assert session["title"] == f"echo x > {name}.txt"
        keys[name] = session["session_key"]
        listed = json.loads(shell.ok("files", "list", "--agent", "notes", "--json", **environment))
        assert [each["path"] for each in listed["files"]] == [f"{name}.txt"]

    show, theirs = ("chat", "notes", "--list", "--session"), environments["stranger"]
    assert "stranger.txt" in shell.ok(*show, keys["stranger"], **theirs)
    for name in ("direct", "owner"):
        assert "no such session" in shell.fails(*show, keys[name], **theirs)
