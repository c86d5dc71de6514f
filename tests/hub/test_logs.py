"""The hub's log."""

import json
import socket
import subprocess
import sys
from datetime import datetime

import pytest

from testbed.hubs import HubProcess
from testbed.processes import free_port
from tests.support.people import Person
from tests.support.scene import until

HEADER = "X-Roost-Request-Id"

MISHAPS = """
import asyncio, logging, sys, threading, warnings
from roost_hub.server.process import prepare_process
from roost_hub.core.settings import Settings

def fail(text):
    try:
        int(text)
    except ValueError as error:
        raise ExceptionGroup(text, [KeyError(text), OSError(2, text, text)]) from error

async def main(text):
    asyncio.get_running_loop().call_soon(fail, text)
    await asyncio.sleep(0)

text = sys.argv[1]
prepare_process(Settings())
asyncio.run(main(text))
logging.getLogger("library").warning("Got %d from %s", 500, text)
logging.getLogger("library").info(text)
logging.getLogger("roost_hub").warning("A path: %s", "\\udcff\\n")
warnings.warn("Old")
thread = threading.Thread(target=fail, args=[text])
thread.start(), thread.join()
fail(text)
"""


def lines_of(hub):
    return [json.loads(line) for line in hub.output().split("\n")[:-1] if line.startswith("{")]


async def lines_for(hub, response):
    def found():
        return [e for e in lines_of(hub) if e.get("request_id") == response.headers[HEADER]]

    await until(lambda: any(each["message"] == "Request" for each in found()))
    return found()


async def test_a_call_is_logged_by_its_route_without_its_content(either_hub, scene):
    owner = Person(scene, either_hub)
    agent = await owner.connect()
    stream = await owner.chat(agent, "private question", request_id="chosen-by-the-caller")
    await agent.reply("private answer")
    await stream.rest()
    assert stream.headers["X-Request-Id"] == "chosen-by-the-caller"
    (line,) = await lines_for(either_hub, stream)
    assert (line["method"], line["route"]) == ("POST", "/api/agents/{agent_id}/chat")
    assert (line["level"], line["status"], line["client"]) == ("info", 200, "127.0.0.1")
    assert datetime.fromisoformat(line["time"]).tzinfo
    assert "chosen-by-the-caller" not in str(line)
    assert agent.id not in str(line)

    def find_ending():
        return [each for each in lines_of(either_hub) if each.get("agent_id") == agent.id]

    (ending,) = await until(find_ending)
    user_id = (await owner.json("GET", "/api/user/profile"))["id"]
    assert (ending["message"], ending["request_id"]) == ("Call ended", "chosen-by-the-caller")
    assert (ending["caller"], ending["outcome"]) == (user_id, "completed")
    assert ending["duration_ms"] >= 0
    for unwanted in ("private question", "private answer"):
        assert unwanted not in either_hub.output()


@pytest.mark.parametrize(
    ("path", "headers", "route", "error"),
    [
        ("/api/connect/hidden?link=hidden", {}, "/api/connect/{ticket}", "not_found"),
        ("/api/hidden", {HEADER: "hidden"}, "/{path:path}", "auth_failed"),
        ("/health", {"Host": "hidden.example"}, None, "forbidden"),
    ],
)
async def test_a_refusal_is_logged_without_what_was_sent(hub, scene, path, headers, route, error):
    response = await scene.request(hub, "GET", path, headers=headers)
    (line,) = await lines_for(hub, response)
    assert (line["route"], line["status"], line["error"]) == (route, response.status, error)
    assert "hidden" not in hub.output()


@pytest.mark.system
async def test_workers_write_only_json_and_a_crash_names_its_request(stack, store, scene, tmp_path):
    hub = stack.enter_context(HubProcess(tmp_path / "hub", redis_url=store.url, workers=2))
    owner = Person(scene, hub)
    agent = await owner.create()
    store.execute("SET", f"roost:{{a:{agent.id}}}", '{"visibility": "hidden"}')
    response = await owner.request("GET", f"/api/developer/agents/{agent.id}")
    crash, request = await lines_for(hub, response)
    assert (crash["level"], request["status"]) == ("error", 500)
    assert crash["exception"].startswith("Traceback")
    assert crash["exception"].endswith("msgspec.ValidationError")

    with socket.create_connection(("127.0.0.1", hub.port)) as peer:
        peer.sendall(b"hidden\r\n\r\n")
        peer.recv(1)
    assert hub.stop() == 0
    lines = [json.loads(line) for line in hub.output().splitlines()]
    assert "uvicorn.error" in {line["logger"] for line in lines}
    assert not [line for line in lines if line.get("route") == "/ready"]
    assert "hidden" not in hub.output()


@pytest.mark.system
def test_what_python_and_libraries_report_is_json_and_quotes_no_input():
    command = [sys.executable, "-c", MISHAPS, "hidden"]
    output = subprocess.run(command, capture_output=True, text=True, timeout=60).stderr
    assert "hidden" not in output
    callback, library, path, warning, thread, main = map(json.loads, output.splitlines())
    assert (callback["message"], library["message"], path["message"]) == (
        "Exception in callback fail",
        "Got 500 from ...",
        "A path: ?\n",
    )
    assert warning["message"].endswith("UserWarning: Old")
    for line in (callback, thread, main):
        for kind in ("in fail", "ValueError", "KeyError", "FileNotFoundError: ENOENT"):
            assert kind in line["exception"]


@pytest.mark.system
def test_dev_logs_for_a_person(shell):
    dev = shell.start("dev", "--port", free_port(), until="Ctrl-C")
    assert " INFO Roost is listening on http" in dev.output().splitlines()[0]
    assert "request_id" not in dev.output()
