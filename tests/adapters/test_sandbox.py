"""The real sandbox, with a shell standing in for the program."""

import os
import socket
import sys
from pathlib import Path

import psutil
import pytest

from roost import ConfigError
from roost_adapters.sandbox import bubblewrap, seatbelt
from roost_adapters.sandbox.access import Access
from roost_adapters.workspaces.callers import CallerSpace
from testbed.processes import is_running

system = pytest.mark.system


@system
async def test_only_the_callers_own_files_and_what_was_shared_are_readable(machine):
    hidden = [".ssh/id", ".roost/config.json", "project/.env", ".agents/skills/s/.env"]
    paths = [machine.write(name, "SECRET") for name in hidden]
    machine.write(".agents/skills/s/SKILL.md", "skill ")
    machine.write("project/file", "project ")
    await machine.connect(sandbox=True, readable=(machine.write("docs/shared", "shared"),))
    await machine.ask("echo SECRET | tee file ~/state /tmp/left $TMPDIR/left", "another")
    paths += [CallerSpace(machine.state, "another").workspace.path / "file", "/etc/shadow"]

    search = f"cat {' '.join(map(str, paths))}; grep -rs SECRET {machine.home} /tmp /var /run; true"
    assert await machine.ask(search) == ""
    assert (
        await machine.ask("cat ~/.agents/skills/s/* file ~/docs/shared") == "skill project shared"
    )


@system
async def test_roosts_home_stays_hidden_inside_a_folder_that_is_shared(machine):
    config = machine.write(".roost/config.json", "SECRET")
    await machine.connect(sandbox=True, readable=(machine.home,))
    assert await machine.ask(f"cat {config} {machine.write('note', 'note')}; touch x") == "note"


@system
async def test_nothing_else_is_writable(machine):
    shared = machine.write("docs/shared")
    await machine.connect(sandbox=True, readable=(shared.parent,))
    places = f". ~ /tmp / /usr /etc {shared} {machine.project} /proc/sys/kernel/core_pattern"
    writable = await machine.ask(
        f'for each in {places}; do [ -w "$each" ] && echo "$each"; done; :'
    )
    assert writable.split() == [".", str(CallerSpace(machine.state, "caller").home.path), "/tmp"]


@system
async def test_the_network_is_open_and_local_sockets_and_processes_are_not(
    machine, receiver, stack
):
    service = stack.enter_context(socket.socket(socket.AF_UNIX))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(machine.home)  # A socket's path must be short.
        service.bind("service")
    service.listen()
    code = (
        "import os, socket\n"
        f"socket.create_connection(('127.0.0.1', {receiver.port}))\n"
        f"os.chdir({str(machine.home)!r})\n"
        "reached = not socket.socket(socket.AF_UNIX).connect_ex('service')\n"
        f"print(reached, os.path.exists('/proc/{os.getpid()}'))"
    )
    for sandbox, expected in {True: "False False\n", False: "True True\n"}.items():
        await machine.connect(command=machine.python(code), sandbox=sandbox)
        assert await machine.ask() == expected


@system
async def test_a_cancel_ends_everything_in_it(machine):
    await machine.connect(sandbox=True)
    before = set(psutil.Process().children(recursive=True))
    async with machine.reply("trap '' TERM; setsid sleep 100 & echo started; wait") as chunks:
        await anext(chunks)
        tree = set(psutil.Process().children(recursive=True)) - before
    assert len(tree) >= 4
    assert not any(map(is_running, tree))


@pytest.mark.parametrize("stand_in", [None, "#!/bin/sh\necho no namespaces >&2; exit 1"])
async def test_without_a_working_sandbox_it_does_not_start(machine, monkeypatch, stand_in):
    for name in ("bwrap", "sandbox-exec") if stand_in else ():
        machine.write(f"bin/{name}", stand_in, 0o700)
    monkeypatch.setenv("PATH", str(machine.home / "bin"))
    cause = "no namespaces" if stand_in else "not on PATH"
    with pytest.raises(ConfigError, match=f"{cause}.*--no-sandbox"):
        await machine.connect("claude", sys.executable)
    await machine.connect("claude", sys.executable, sandbox=False)


@system
async def test_a_script_in_the_project_does_not_bring_its_neighbours(machine):
    secret = machine.write("project/lib/server.key", "SECRET")
    machine.write("project/bin/bot", f"#!/bin/sh\ncat {secret}; echo ran", 0o700)
    await machine.connect(command="./bin/bot", sandbox=True)
    assert await machine.ask() == "ran\n"


@system
async def test_a_project_among_the_systems_files_is_not_shown_with_them(machine, monkeypatch):
    monkeypatch.setattr(bubblewrap, "_SYSTEM", (*bubblewrap._SYSTEM, str(machine.home.parent)))
    paths = [machine.write(name, name) for name in ("project/.env", "own", "../open", "shared")]
    await machine.connect(sandbox=True, readable=(paths[-1],))
    assert await machine.ask(f"cat {' '.join(map(str, paths))}; true") == "../openshared"


@system
async def test_a_program_in_it_has_time_to_terminate(machine):
    await machine.connect(sandbox=True)
    async with machine.reply(
        "trap 'sleep 0.2; touch saved; exit' TERM; echo go; sleep 9 & wait"
    ) as chunks:
        await anext(chunks)
    assert await machine.ask("ls") == "saved\n"


@system
async def test_a_shim_that_cannot_run_in_it_is_refused_at_once(machine):
    real = machine.write("store/codex", "#!/bin/sh", 0o700)
    shim = str(machine.write("shims/codex", f"#!/bin/sh\nexec {real}", 0o700))
    with pytest.raises(ConfigError, match="--read"):
        await machine.connect("codex", shim)
    await machine.connect("codex", shim, readable=(real.parent,))


def test_no_path_becomes_part_of_the_macos_profile():
    odd = Path('/a") (allow default) ("')
    *parameters, _, profile, _ = seatbelt.arguments(Access(odd, [odd], [odd], [], Path("/hidden")))
    assert parameters[1::2] == [f"PATH0={odd}", "PATH1=/hidden", f"PATH2={odd}"]
    assert "allow default" not in profile
    assert profile.count("(") == profile.count(")")
