import contextlib
import shlex
import sys

import psutil
import pytest

from roost import CallFailed, ConfigError, Request
from roost_adapters import AdapterOptions
from roost_adapters.connector import Connector
from roost_adapters.registry import load_adapter


@pytest.fixture
def reply(tmp_path):
    def start(command, content="hello"):
        connector = Connector(
            load_adapter("command", AdapterOptions(project=tmp_path, command=command))
        )
        return connector.reply(Request(content=content, request_id="r", session_id="s"))

    return start


async def joined(pieces):
    return "".join([piece async for piece in pieces])


def python(code):
    return shlex.join([sys.executable, "-c", code])


async def test_the_message_is_only_ever_input(reply, tmp_path):
    content = "--help; $(touch made) " + "é" * 1_000_000
    assert await joined(reply("cat", content)) == content
    assert await joined(reply("echo '$HOME' *", content)) == "$HOME *\n"
    assert list(tmp_path.iterdir()) == []


async def test_output_is_decoded_across_reads_beside_a_flood_on_stderr(reply):
    code = (
        "import os, time\n"
        "for byte in '😀é'.encode():\n"
        "    os.write(2, bytes(50000)); os.write(1, bytes([byte])); time.sleep(0.01)"
    )
    assert await joined(reply(python(code))) == "😀é"


async def test_a_failure_gives_the_caller_the_status_and_the_owner_the_rest(reply, caplog):
    with pytest.raises(CallFailed, match=r"status 3$") as raised:
        await joined(reply("sh -c 'echo for the owner >&2; exit 3'"))
    assert raised.value.code == "adapter_crash"
    assert "for the owner" in caplog.text


async def test_the_program_runs_in_the_project_without_the_hubs_token(reply, tmp_path, monkeypatch):
    monkeypatch.setenv("ROOST_TOKEN", "secret")
    script = tmp_path / "script"
    script.write_text('#!/bin/sh\necho "$(pwd -P) [$ROOST_TOKEN]"')
    script.chmod(0o700)
    assert await joined(reply("./script")) == f"{tmp_path.resolve()} []\n"


async def test_a_daemon_left_by_a_finished_program_is_ended(reply):
    pid = int(await joined(reply("sh -c 'setsid sleep 100 & echo $!'")))
    assert not psutil.pid_exists(pid)


async def test_a_program_that_ignores_term_and_floods_is_killed(reply):
    async with contextlib.aclosing(reply("sh -c 'trap \"\" TERM; echo $$; exec yes'")) as pieces:
        pid = int((await anext(pieces)).split()[0])
    assert not psutil.pid_exists(pid)


@pytest.mark.parametrize(
    ("command", "cause"),
    [(None, "needs --command"), ("a 'b", "quotation"), ("no-such-program", "not a program")],
)
def test_a_command_that_cannot_run_is_refused_at_once(reply, command, cause):
    with pytest.raises(ConfigError, match=cause):
        reply(command)
