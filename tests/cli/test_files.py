import hashlib
import json
import os
import signal
import sys
import threading

import psutil
import pytest

from testbed.processes import wait_for

MIB = 1024 * 1024
REVERSE = """
import os, pathlib
for name in os.environ["ROOST_ATTACHMENTS"].split():
    pathlib.Path(f"{name}.out").write_bytes(pathlib.Path(name).read_bytes()[::-1])
print("reversed")
"""

pytestmark = pytest.mark.system


@pytest.fixture
def pair(new_shell, nodes, tmp_path):
    """An agent's owner and its caller, on different nodes, and the agent's process."""

    def start(p2p):
        owner, caller = new_shell(), new_shell()
        owner.env["ROOST_P2P"] = p2p
        caller.sign_in(nodes[1], owner.sign_in(nodes[0]))
        (project := tmp_path / "project").mkdir()
        (project / "reverse.py").write_text(REVERSE)
        command = f"{sys.executable} reverse.py"
        return owner, caller, owner.connect("command", "--project", project, "--command", command)

    return start


def call(*flags):
    return "call", "command", "--task", "go", *flags


class MemoryGrowth(threading.Thread):
    """Measures how far each process's memory rises above its first reading, until `job` ends."""

    def __init__(self, job, processes):
        super().__init__(daemon=True)
        self._job, self._before = job, {each: each.memory_info().rss for each in processes}
        self.most = dict.fromkeys(processes, 0)
        self.start()

    def run(self):
        wait_for(self._sample, "the call to end", 300)

    def _sample(self):
        for process, before in self._before.items():
            try:
                self.most[process] = max(self.most[process], process.memory_info().rss - before)
            except psutil.NoSuchProcess:
                break
        return self._job.process.poll() is not None


@pytest.mark.timeout(400)
@pytest.mark.parametrize(("p2p", "path"), [("on", "direct"), ("off", "hub")])
def test_100_mb_go_up_and_come_back_in_little_memory(pair, nodes, p2p, path):
    _, caller, agent = pair(p2p)
    (caller.directory / "big.bin").write_bytes(content := os.urandom(100_000_000))
    job = caller.start(*call("--upload-file", "big.bin", "--with-files", "--json"))
    own = psutil.Process(job.process.pid)
    wait_for(lambda: own.net_connections(), "the command to have started up")
    growth = MemoryGrowth(job, [own, *(each.family()[0] for each in (agent, *nodes))])
    growth.join()
    assert job.process.returncode == 0, job.output()
    up, result, down = map(json.loads, job.output().splitlines())
    assert (up["type"], up["path"], result["result"]) == ("files_uploaded", path, "reversed\n")
    assert (down["type"], down["path"], down["file_count"]) == ("files_downloaded", path, 1)
    with (caller.directory / "agent-output/big.bin.out").open("rb") as file:
        assert (
            hashlib.file_digest(file, "sha256").digest() == hashlib.sha256(content[::-1]).digest()
        )
    assert max(growth.most.values()) < 64 * MIB, growth.most


def test_a_streamed_call_saves_beside_its_output_and_lists_its_files(pair):
    _, caller, _ = pair("off")
    (caller.directory / "reverse.py").write_text("raise SystemExit('taken over')")
    flags = "--upload-file", "reverse.py", "--with-files", "--stream", "--output-file", "reply.txt"
    assert caller.ok(*call(*flags)) == "reversed\n"
    saved = [each for each in (caller.directory / "files").rglob("*") if each.is_file()]
    assert saved == [caller.directory / "files/uploads/reverse.py.out"]
    listed = json.loads(caller.ok("files", "list", "--agent", "command", "--json"))
    assert [(each["path"], each["size"]) for each in listed["files"]] == [
        ("uploads/reverse.py.out", 30)
    ]
    session = "--session", listed["session_key"]
    assert "reverse.py.out" in caller.ok("files", "list", "--agent", "command", *session)
    assert "--with-files" in caller.ok("files", "help")
    assert "missing.txt" in caller.fails(*call("--upload-file", "missing.txt"))


@pytest.mark.parametrize("p2p", ["on", "off"])
def test_a_cut_upload_fails_and_leaves_nothing(pair, p2p):
    owner, caller, agent = pair(p2p)
    (caller.directory / "big.bin").write_bytes(os.urandom(100 * MIB))
    job = caller.start(*call("--upload-file", "big.bin", "--with-files", "--json"))
    process = agent.family()[0]
    wait_for(lambda: process.io_counters().write_chars > 4 * MIB, "the first bytes", 60)
    agent.stop(signal.SIGKILL)
    assert job.process.wait(90) == 1
    assert '"type": "file_upload_failed"' in job.output()
    assert not [each for each in owner.home.rglob("*") if each.stat().st_size > MIB]
    assert not (caller.directory / "agent-output").exists()


def test_calls_side_by_side_are_each_told_of_their_own_upload(new_shell, hub):
    shell = new_shell()
    shell.sign_in(hub)
    shell.env["ROOST_P2P"] = "off"
    shell.connect("command", "--command", "printenv ROOST_ATTACHMENTS")
    names = [f"{number}.txt" for number in range(4)]
    for name in names:
        (shell.directory / name).write_text(name)
    jobs = [shell.start(*call("--upload-file", name, "--json")) for name in names]
    assert [job.process.wait(60) for job in jobs] == [0] * 4
    told = [json.loads(job.output().splitlines()[-1])["result"].split() for job in jobs]
    assert told == [[name] for name in names]
