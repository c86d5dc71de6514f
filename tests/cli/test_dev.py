"""The first steps of a new user, starting from `roost dev`."""

import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from testbed.processes import clean_environment, free_port, is_running

ROOT = Path(__file__).parents[2]


def start_dev(shell, port=None):
    return shell.start("dev", "--port", port or free_port(), until="Ctrl-C stops it")


def paste(shell, dev, word):
    (line,) = [line for line in dev.output().splitlines() if line.startswith("  ") and word in line]
    env = {**clean_environment(), **shell.env, "no_proxy": "*"}
    return subprocess.run(
        line, shell=True, env=env, capture_output=True, text=True, check=True
    ).stdout


def test_the_printed_call_works_and_ctrl_c_leaves_nothing(shell):
    port = free_port()
    for _ in ("first run", "second run"):
        dev = start_dev(shell, port)
        assert paste(shell, dev, " call echo ") == "Hello from Roost\n"
        family = dev.family()
        assert dev.stop(signal.SIGINT) == 0
        assert not any(map(is_running, family))
        assert "ah_" not in dev.output()
        assert "Traceback" not in dev.output()


@pytest.mark.system
def test_the_printed_curl_streams(shell):
    output = paste(shell, start_dev(shell), "curl -N")
    events = [json.loads(line.removeprefix("data: ")) for line in output.splitlines() if line]
    assert [event.get("delta", event["type"]) for event in events] == [
        "start",
        "Hello ",
        "from ",
        "curl",
        "done",
    ]


@pytest.mark.system
def test_an_operator_makes_a_user_who_signs_in(new_shell):
    operator, user, port = new_shell(), new_shell(), free_port()
    operator.start("serve", "--port", port, until="listening")
    token = operator.ok("admin", "users", "create", "second", "--email", "second@example.com")
    assert "second@example.com" in operator.ok("admin", "users", "list")
    assert "is taken" in operator.fails("admin", "users", "create", "second")
    assert "No platform secret" in operator.fails(
        "admin", "users", "list", "--base-url", f"127.0.0.1:{free_port()}"
    )

    assert "roost login" in user.fails("status")
    assert "did not accept" in user.fails(
        "login", "--token", "ah_wrong", "--base-url", f"localhost:{port}"
    )
    user.ok("login", "--token", token, "--base-url", f"ws://localhost:{port}/ws")
    assert json.loads(user.ok("status", "--json"))["user"]["login"] == "second"


@pytest.mark.system
@pytest.mark.timeout(600)
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_serves_the_console_and_a_call(new_shell, tmp_path, source):
    def run(*command):
        subprocess.run(command, check=True, cwd=tmp_path)

    run(sys.executable, "-m", "venv", "venv")
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
    requirement = next(tmp_path.glob("*.whl"), f"git+{ROOT.as_uri()}")
    run(
        tmp_path / "venv/bin/pip", "install", "--quiet", "-c", ROOT / "constraints.txt", requirement
    )

    shell = new_shell(program=tmp_path / "venv/bin/roost")
    start_dev(shell, port := free_port())
    with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as browser:
        page = browser.get("/").raise_for_status().text
        assets = [browser.get(path) for path in re.findall(r'"(/static/[^"]+)"', page)]
        assert all(each.status_code == 200 and each.content for each in assets)
        kinds = {each.headers["content-type"].partition(";")[0] for each in assets}
        assert {"text/css", "text/javascript"} <= kinds
        assert "/api/relay" in browser.get("/docs").raise_for_status().text
        assert "/api/v1" in browser.get("/skill/trustbook/SKILL.md").raise_for_status().text
    shell.connect("command", "--name", "shout", "--command", "tr a-z A-Z")
    assert shell.ok("call", "shout", "--task", "hello", "--stream") == "HELLO\n"
