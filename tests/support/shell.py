"""The `roost` command, run as a person with their own home directory would."""

import subprocess

from testbed.hubs import ROOST
from testbed.processes import Service, clean_environment, wait_for


class Shell:
    def __init__(self, directory, stack, program=ROOST):
        directory.mkdir(parents=True, exist_ok=True)
        self.directory = directory
        self.home = directory / "roost-home"
        self.env = {"ROOST_HOME": str(self.home)}
        self._program = program
        self._stack = stack
        self._started = 0

    def run(self, *arguments, input=None, **env):
        return subprocess.run(
            [self._program, *map(str, arguments)],
            env={**clean_environment(), **self.env, **env},
            input=input or b"",
            capture_output=True,
            cwd=self.directory,
            timeout=60,
        )

    def ok(self, *arguments, **options):
        """The output of a command that must succeed."""
        result = self.run(*arguments, **options)
        assert result.returncode == 0, result.stderr.decode()
        return result.stdout.decode()

    def fails(self, *arguments, **options):
        """The one line with which a command must fail."""
        result = self.run(*arguments, **options)
        assert result.returncode != 0, result.stdout.decode()
        (line,) = result.stderr.decode().splitlines()
        assert "Unexpected" not in line
        return line

    def start(self, *arguments, until=None, program=None, timeout=30):
        """Start a command, and wait for `until` to appear in its output."""
        self._started += 1
        command = [program or self._program, *map(str, arguments)]
        log = self.directory / f"output-{self._started}.log"
        service = Service(command, log, self.env, self.directory)
        self._stack.enter_context(service)
        if until:
            wait_for(
                lambda: until in service.output() or service.process.poll() is not None,
                until,
                timeout,
            )
            assert until in service.output()
        return service

    def sign_in(self, hub, token=None):
        token = token or hub.create_user()
        self.ok("login", "--token", "-", "--base-url", hub.url, input=token.encode())
        return token

    def connect(self, *arguments):
        return self.start("connect", *arguments, until="Connected to", timeout=120)
