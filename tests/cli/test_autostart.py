"""Start at login, tested with a temporary home directory and fake service managers."""

import configparser
import plistlib
import shlex
import shutil
import subprocess
import sys

import pytest

from roost_cli.local.autostart import LaunchAgent, SystemdUnit
from roost_cli.terminal import CommandError
from tests.support.local_agents import LocalAgents

ANALYZE = shutil.which("systemd-analyze")


@pytest.fixture(autouse=True)
def agents(shell, stack):
    return LocalAgents(shell, stack)


@pytest.fixture(autouse=True)
def programs(tmp_path, monkeypatch):
    """Make this the only folder on PATH, so that the real service managers cannot be reached."""
    programs = tmp_path / 'odd "100%" $bin'
    programs.mkdir()
    for name in ("systemctl", "launchctl"):
        (programs / name).write_text(f'#!/bin/sh\necho {name} "$@" >> "$HOME/asked"\n')
        (programs / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(programs))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("MODEL_API_KEY", "sk-secret")
    monkeypatch.delenv("XDG_CONFIG_HOME", raising=False)
    return programs


def read_unit(path):
    """Return the unit's command and variables, parsed as systemd would parse them."""
    settings = [line.replace("%%", "%").partition("=") for line in path.read_text().splitlines()]
    (command,) = (shlex.split(value) for key, _, value in settings if key == "ExecStart")
    variables = (shlex.split(value)[0] for key, _, value in settings if key == "Environment")
    return [command[0].removeprefix("-"), *command[1:]], dict(v.split("=", 1) for v in variables)


@pytest.mark.system
@pytest.mark.skipif(sys.platform != "linux", reason="systemd is for Linux")
def test_the_unit_starts_agents_before_their_hub_is_up(shell, agents, programs, tmp_path):
    agents.add("echo")
    shell.ok("install", ROOST_TOKEN="ah_secret")
    unit = tmp_path / ".config/systemd/user/roost-agents.service"
    assert "secret" not in unit.read_text()
    command, variables = read_unit(unit)
    assert variables == {"ROOST_HOME": str(shell.home), "PATH": str(programs)}
    subprocess.run(command, env=variables, cwd="/", check=True)
    assert agents.state("echo").status == "not connected"

    shell.ok("uninstall")
    assert not unit.exists()
    assert (tmp_path / "asked").read_text().splitlines() == [
        "systemctl --user daemon-reload",
        "systemctl --user enable roost-agents.service",
        "systemctl --user disable roost-agents.service",
    ]


def test_the_unit_is_valid_and_carries_only_home_and_path(shell, programs):
    (service := SystemdUnit()).install(force=False)
    assert read_unit(service.path)[1] == {"ROOST_HOME": str(shell.home), "PATH": str(programs)}
    parsed = configparser.ConfigParser(strict=False, interpolation=None)
    parsed.read(service.path)
    assert parsed["Install"]["WantedBy"] == "default.target"
    if ANALYZE:
        checked = subprocess.run([ANALYZE, "verify", service.path], capture_output=True, text=True)
        assert checked.returncode == 0, checked.stderr
        assert service.path.name not in checked.stderr


def test_the_launch_agent_runs_the_same_command(shell, programs, tmp_path):
    LaunchAgent().install(force=False)
    path = tmp_path / "Library/LaunchAgents/roost.agents.plist"
    job = plistlib.loads(path.read_bytes())
    assert job["ProgramArguments"][0] == sys.executable
    assert job["ProgramArguments"][-3:] == ["start", "--all", "--keep-trying"]
    assert job["EnvironmentVariables"] == {"ROOST_HOME": str(shell.home), "PATH": str(programs)}
    assert job["RunAtLoad"]
    assert LaunchAgent().uninstall()
    assert not path.exists()
    asked = (tmp_path / "asked").read_text().splitlines()
    assert [line.split()[1] for line in asked] == ["enable", "bootout"]


@pytest.mark.parametrize("kind", [SystemdUnit, LaunchAgent])
def test_an_earlier_install_is_replaced_only_by_force(kind):
    service = kind()
    assert not service.uninstall()
    service.install(force=False)
    service.path.write_text("edited")
    with pytest.raises(CommandError, match="--force"):
        service.install(force=False)
    assert service.path.read_text() == "edited"
    service.install(force=True)
    assert "roost_cli" in service.path.read_text()


def test_a_manager_that_refuses_or_is_missing_leaves_nothing_installed(programs):
    service = SystemdUnit()
    (programs / "systemctl").write_text("#!/bin/sh\necho No user bus >&2; exit 1\n")
    with pytest.raises(CommandError, match="No user bus"):
        service.install(force=False)
    (programs / "systemctl").unlink()
    with pytest.raises(CommandError, match=r"no systemctl.*roost start --all"):
        service.install(force=False)
    assert not service.path.exists()
