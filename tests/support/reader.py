"""Somebody who pastes a page's examples into terminals.

docs/internals/contributing.md has the rules.
"""

import os
import re
import subprocess

import httpx

from testbed.hubs import ROOST
from testbed.processes import Service, free_port, wait_for
from tests.support.manual import ROOT

_DEFAULT_PORT = "8787"


def commands_in(script):
    """Each command, with its comment. One may span lines."""
    command = ""
    for line in script.splitlines(keepends=True):
        command += line
        syntax = subprocess.run(["bash", "-n"], input=command.encode(), capture_output=True)
        if command.strip() and not line.endswith("\\\n") and not syntax.stderr:
            yield command.strip()
            command = ""
    assert not command.strip(), f"This is not a whole command: {command}"


class Reader:
    def __init__(self, directory, stack):
        self._stack = stack
        self._port = str(free_port())
        self._logs = directory
        self._clone = directory / "clone"
        self._variables = directory / "variables"
        self._secret = directory / "home/.roost/hub/platform-secret"
        self._started = 0
        self._hub = None
        self._env = {
            "HOME": str(directory / "home"),
            "ROOST_HOME": str(directory / "home/.roost"),
            "PATH": f"{ROOST.parent}{os.pathsep}{os.environ['PATH']}",
            "PORT": self._port,
            "ROOST_P2P": "off",  # A direct path would leave loopback.
            "MAKEFLAGS": "--dry-run",  # Or `make test` would never end.
            "no_proxy": "*",
        }
        (directory / "home").mkdir()
        self._variables.touch()
        self._lay_out_clone()
        self._http = stack.enter_context(
            httpx.Client(base_url=f"http://127.0.0.1:{self._port}", trust_env=False, timeout=30)
        )

    def __enter__(self):
        self._paste("roost dev  # keeps running")
        return self

    def __exit__(self, *_):
        if (self._secret.parents[1] / "logs").exists():
            self._paste("roost stop --all")  # Background agents are no children of ours.
        self._hub.stop()

    def follow(self, block):
        text = block.text.replace(_DEFAULT_PORT, self._port)
        if block.language == "python":
            program = self._logs / f"example_{self._started}.py"
            program.write_text(text)
            stays = text.rstrip().endswith(".run()")
            self._check(text, self._run(f"python {program}", stays=stays))
        else:
            for command in commands_in(text):
                self._paste(command)

    def _lay_out_clone(self):
        """The Makefile, with our own environment as its finished set-up."""
        (self._clone / ".venv").mkdir(parents=True)
        for name in ("Makefile", "pyproject.toml", "constraints.txt"):
            (self._clone / name).write_bytes((ROOT / name).read_bytes())
        (self._clone / "testbed").symlink_to(ROOT / "testbed")
        (self._clone / ".venv/bin").symlink_to(ROOST.parent)
        (self._clone / ".venv/.installed").touch()

    def _paste(self, command):
        stays = bool(re.search(r"#.*keeps running$", command))
        if stays and re.search(r"\b(roost (dev|serve)|make run)\b", command):
            self._start_hub(command)
        else:
            self._check(command, self._run(command, stays=stays))

    def _check(self, source, output):
        for expected in re.findall(r"#.*\bprints: (.+)", source):
            assert expected in output, f"{source}\nprinted:\n{output}"

    def _run(self, command, *, stays):
        if stays:
            before = self._agents_online()
            return self._launch(command, lambda _: self._agents_online() - before).output()
        if assigned := re.match(r"(?:export )?(\w+)=", command):
            name = assigned[1]
            command += f"\n[[ ! -v {name} ]] || declare -p {name} >> {self._variables}"
        service = self._open_terminal(command)
        assert service.process.wait(60) == 0, f"{command}\nfailed:\n{service.output()}"
        return service.output()

    def _start_hub(self, command):
        if self._hub:
            self._hub.stop()
        last_words = "listening" if "roost serve" in command else "Ctrl-C stops it"
        self._hub = self._launch(f"MAKEFLAGS= {command}", lambda hub: last_words in hub.output())

    def _launch(self, command, is_up):
        service = self._open_terminal(f"exec env {command}")
        wait_for(lambda: service.process.poll() is not None or is_up(service), command, 60)
        assert service.process.poll() is None, f"{command}\nended:\n{service.output()}"
        return service

    def _open_terminal(self, command):
        self._started += 1
        script = f"source {self._variables}\n{command}"
        log = self._logs / f"output-{self._started}.log"
        terminal = Service(["bash", "-euo", "pipefail", "-c", script], log, self._env, self._clone)
        self._stack.callback(terminal.close)
        terminal.launch()
        return terminal

    def _agents_online(self):
        headers = {"X-Platform-Secret": self._secret.read_text().strip(), "X-On-Behalf-Of": "owner"}
        listing = self._http.get("/api/developer/agents", headers=headers).raise_for_status()
        return {agent["id"] for agent in listing.json()["agents"] if agent["is_online"]}
