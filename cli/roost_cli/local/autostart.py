"""Running `roost start --all` at login, with systemd or, on macOS, with launchd."""

import contextlib
import os
import plistlib
import subprocess
import sys
from abc import ABC, abstractmethod
from pathlib import Path

from roost.config import home, write_private
from roost_cli.terminal import CommandError

_COMMAND = (sys.executable, "-P", "-m", "roost_cli", "start", "--all", "--keep-trying")
_MANAGER_TIMEOUT = 30


class LoginService(ABC):
    """A service that starts the agents at login.

    Installing or uninstalling it does not start or stop any agent.
    """

    path: Path

    def install(self, *, force: bool) -> None:
        previous = self.path.read_bytes() if self.path.exists() else None
        if previous is not None and not force:
            raise CommandError(f"{self.path} exists already; add --force to replace it")
        # Pass only these two variables, because the rest of the environment may hold secrets.
        variables = {"ROOST_HOME": str(home()), "PATH": os.environ.get("PATH", os.defpath)}
        definition = self._definition(variables)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write_private(self.path, definition)
        try:
            self._enable()
        except CommandError as failure:
            if previous is None:
                self.path.unlink()
            else:
                write_private(self.path, previous)
            instead = "have your own start-up script run `roost start --all`"
            raise CommandError(f"{failure}; try from a login session, or {instead}") from None

    def uninstall(self) -> bool:
        """Remove the service. Returns False if it was not installed."""
        if not self.path.exists():
            return False
        # A failure here is harmless, because the service cannot start once its file is gone.
        with contextlib.suppress(CommandError):
            self._disable()
        self.path.unlink(missing_ok=True)
        return True

    @abstractmethod
    def _definition(self, variables: dict[str, str]) -> bytes: ...

    @abstractmethod
    def _enable(self) -> None: ...

    @abstractmethod
    def _disable(self) -> None: ...


class SystemdUnit(LoginService):
    def __init__(self) -> None:
        settings = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
        self.path = settings / "systemd" / "user" / "roost-agents.service"

    def _definition(self, variables: dict[str, str]) -> bytes:
        program, *arguments = _COMMAND
        lines = [
            "# Written by `roost install`; `roost uninstall` removes it.",
            "[Unit]",
            "Description=Roost agents",
            "",
            "[Service]",
            *(f"Environment={_quoted(f'{name}={value}')}" for name, value in variables.items()),
            '# With "-", an agent that cannot start does not take the others down with the unit.',
            f"ExecStart={_quoted(f'-{program}')} {' '.join(arguments)}",
            "RemainAfterExit=yes",
            "OOMPolicy=continue",
            "",
            "[Install]",
            "WantedBy=default.target",
        ]
        return os.fsencode("\n".join(lines) + "\n")

    def _enable(self) -> None:
        _run_manager("systemctl", "--user", "daemon-reload")
        _run_manager("systemctl", "--user", "enable", self.path.name)

    def _disable(self) -> None:
        _run_manager("systemctl", "--user", "disable", self.path.name)


class LaunchAgent(LoginService):
    _LABEL = "roost.agents"

    def __init__(self) -> None:
        self.path = Path.home() / "Library" / "LaunchAgents" / f"{self._LABEL}.plist"
        self._target = f"gui/{os.getuid()}/{self._LABEL}"

    def _definition(self, variables: dict[str, str]) -> bytes:
        job = {
            "Label": self._LABEL,
            "ProgramArguments": _COMMAND,
            "EnvironmentVariables": variables,
            "RunAtLoad": True,
            "AbandonProcessGroup": True,
        }
        return plistlib.dumps(job)

    def _enable(self) -> None:
        _run_manager("launchctl", "enable", self._target)

    def _disable(self) -> None:
        _run_manager("launchctl", "bootout", self._target)


def login_service() -> LoginService:
    return LaunchAgent() if sys.platform == "darwin" else SystemdUnit()


def _quoted(text: str) -> str:
    """Quote `text` as a single word in a systemd unit file."""
    escapes = {"\\": "\\\\", '"': '\\"', "%": "%%", "\n": "\\n", "\r": "\\r"}
    return f'"{text.translate(str.maketrans(escapes))}"'


def _run_manager(*command: str) -> None:
    try:
        result = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_MANAGER_TIMEOUT
        )
    except FileNotFoundError:
        raise CommandError(f"There is no {command[0]} here") from None
    except subprocess.TimeoutExpired:
        raise CommandError(f"{command[0]} does not answer") from None
    if result.returncode:
        why = result.stderr.decode(errors="replace").strip() or f"status {result.returncode}"
        raise CommandError(f"`{' '.join(command)}` failed: {why}")
