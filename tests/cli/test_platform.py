"""The platform's features, tested through the `roost` command alone."""

import json
import os
import pty
import re
import subprocess
import uuid

import psutil
import pytest

from testbed.hubs import ROOST
from testbed.processes import clean_environment, is_running, wait_for


@pytest.fixture
def name():
    return f"bot-{uuid.uuid4().hex[:8]}"


@pytest.fixture
def author(new_shell, hub):
    author = new_shell()
    author.sign_in(hub)
    return author


@pytest.fixture
def shell(shell, hub):
    shell.sign_in(hub)
    return shell


def parsed(shell, *arguments):
    return json.loads(shell.ok(*arguments, "--json"))


@pytest.mark.system
def test_from_a_ticket_to_a_rating(new_shell, author, shell, name, stack):
    author.ok("agents", "create", "--name", name, "--type", "echo", "--capabilities", f"{name}, b")
    assert "Connect the agent" in author.fails("agents", "publish", name)
    _, *setup = author.ok("agents", "ticket", name).split()
    server = new_shell()
    stack.callback(server.run, "stop", "--all")
    server.ok(*setup)
    assert "used or has expired" in new_shell().fails(*setup)
    assert name in server.ok("status")
    assert "account's key" in server.fails("tokens", "create")
    assert "no agent named" in shell.fails("call", name, "--task", "x")
    author.ok("agents", "publish", name)

    assert re.search(rf"{name} .* online", shell.ok("discover", "--capability", name, "--online"))
    first = parsed(shell, "call", name, "--task", "one")
    assert (first["status"], first["result"]) == ("completed", "one")
    assert shell.ok("call", name, "--task", "two", "--stream", "--rate", "3") == "two\n"
    assert shell.ok("chat", name, input=b"three\nfour\n/quit\nfive\n") == "three\nfour\n"
    key = parsed(shell, "chat", name, "--list")[0]["session_key"]
    assert shell.ok("chat", name, "six", "--session", key, "--async") == "six\n"
    turns = parsed(shell, "chat", name, "--list", "--session", key)
    assert [turn["reply"] for turn in turns] == ["three", "four", "six"]

    rating = ("rate", first["call_id"], "5", "--agent", name)
    shell.ok(*rating)
    assert "rated already" in shell.fails(*rating)
    assert re.search(rf"{name} +5 +5 +0 .* 4\.0 \(2\)", author.ok("stats"))
    assert "#" in author.ok("stats", "--agent", name, "--period", "day")

    connector = psutil.Process(parsed(server, "list")[0]["pid"])
    assert "--confirm" in author.fails("agents", "delete", name)
    author.ok("agents", "delete", name, "--confirm")
    wait_for(lambda: not is_running(connector), "the connector to stop")
    assert parsed(author, "agents", "list") == []


@pytest.mark.system
def test_one_device_signs_another_in(new_shell, author, hub):
    laptop = new_shell()
    waiting = laptop.start("login", "--base-url", hub.url, until="Waiting")
    author.ok("login", "--approve", re.search(r"--approve (\S+)", waiting.output())[1])
    assert waiting.process.wait(20) == 0
    assert parsed(laptop, "status")["user"] == parsed(author, "status")["user"]
    assert b"Already signed in" in laptop.run("login").stderr

    author.ok("tokens", "revoke", parsed(author, "tokens", "list")[-1]["id"])
    assert "roost login" in laptop.fails("status")
    author.ok("logout")
    assert "roost login" in author.fails("status")


@pytest.mark.system
def test_registering_signs_a_newcomer_in(new_shell, hub, name):
    newcomer = new_shell()
    newcomer.ok("register", "--name", name, "--type", "echo", "--base-url", hub.url)
    newcomer.ok("agents", "update", name, "--description", "Says it back", "--no-allow-a2a")
    shown = newcomer.ok("agents", "show", name)
    assert "Says it back" in shown
    assert "refused" in shown
    assert newcomer.ok("profile", "open") == f"{hub.url}/authors/{name}\n"


@pytest.mark.system
def test_a_private_agent_opens_to_an_approved_subscriber(author, shell, name):
    author.connect("echo", "--name", name)
    agent_id = parsed(author, "agents", "publish", name, "--visibility", "private")["id"]
    author.ok("profile", "approval", "on")
    assert "roost subscribe" in shell.fails("call", agent_id, "--task", "x")
    shell.ok("subscribe", parsed(author, "status")["user"]["login"])
    assert "pending" in shell.ok("subscriptions")
    author.ok("subscribers", "approve", parsed(author, "subscribers", "list")[0]["user"]["login"])
    assert shell.ok("call", name, "--task", "x") == "x\n"


@pytest.mark.system
def test_files_in_and_out(shell):
    shell.connect("echo", "--name", "echo")
    source, ask = shell.directory / "in.txt", ("call", "echo", "--task", "t", "--input-file")
    for encoding in ("utf-8-sig", "utf-16"):
        source.write_bytes("café\r\nbar".encode(encoding))
        shell.ok(*ask, source, "--output-file", "out.txt")
        assert (shell.directory / "out.txt").read_bytes() == "t\n\n---\n\ncafé\nbar".encode()

    source.write_bytes("bar\ncafé".encode("cp1252"))
    assert "line 2" in shell.fails(*ask, source)
    assert shell.ok(*ask, source, "--input-encoding", "cp1252").endswith("café\n")
    assert "No such file" in shell.fails(*ask, "missing.txt")
    assert "Cannot write" in shell.fails(*ask[:-1], "--output-file", "missing/out.txt")


@pytest.mark.system
async def test_several_tickets_in_one_home(new_shell, owner):
    server, keys = new_shell(), "/api/settings/cli-tokens"

    async def set_up(name):
        url = (await owner.ticket(await owner.create(name, agent_type="echo")))["url"]
        server.connect("--setup", url, "--foreground")

    await set_up("revoked")
    await owner.json("DELETE", f"{keys}/{(await owner.json('GET', keys))['tokens'][-1]['id']}")
    await set_up("one")
    await set_up("two")
    assert f"as {owner.login}'s agent one" in server.ok("status")
    two = parsed(server, "agents", "publish", "two")["id"]
    assert server.ok("call", two, "--task", "x", ROOST_AGENT_ID=two) == "x\n"


async def test_a_chat_keeps_its_session_when_its_first_turn_fails(shell, hub, owner):
    agent, (screen, terminal) = await owner.publish(), pty.openpty()
    with subprocess.Popen(
        [ROOST, "chat", agent.id], env={**clean_environment(), **shell.env}, stdin=terminal
    ):
        os.write(screen, b"one\ntwo\n/quit\n")
        first = await agent.expect("message")
        await agent.answer("error", first, code="timeout", message="slow")
        second = await agent.reply("ok")
    os.close(screen)
    os.close(terminal)
    assert second["session_id"] == first["session_id"]


@pytest.mark.system
def test_a_page_is_not_opened_in_a_text_browser(shell, hub, tmp_path):
    shell.sign_in(hub)
    (lynx := tmp_path / "lynx").write_text('#!/bin/sh\n: > "$0.ran"\n')
    lynx.chmod(0o700)
    screen, terminal = pty.openpty()
    environment = {**shell.env, "PATH": str(tmp_path), "TERM": "xterm"}
    subprocess.run([ROOST, "profile", "open"], env=environment, stdout=terminal, check=True)
    assert b"/authors/" in os.read(screen, 1000)
    os.close(screen)
    os.close(terminal)
    assert not lynx.with_suffix(".ran").exists()
