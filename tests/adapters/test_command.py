import psutil
import pytest

from roost import CallFailed, ConfigError


async def test_the_message_is_only_ever_input(machine):
    content = "--help; $(touch made) " + "é" * 1_000_000
    await machine.connect(command="cat")
    assert await machine.ask(content) == content
    await machine.connect(command="echo '$HOME' *")
    assert await machine.ask(content) == "$HOME *\n"
    assert not list(machine.home.rglob("made"))


async def test_output_is_decoded_across_reads_beside_a_flood_on_stderr(machine):
    code = (
        "import os, time\n"
        "for byte in '😀é'.encode():\n"
        "    os.write(2, bytes(50000)); os.write(1, bytes([byte])); time.sleep(0.01)"
    )
    await machine.connect(command=machine.python(code))
    assert await machine.ask() == "😀é"


async def test_a_failure_gives_the_caller_the_status_and_the_owner_the_rest(machine, caplog):
    await machine.connect()
    with pytest.raises(CallFailed, match=r"status 3$") as raised:
        await machine.ask(f"echo for the owner ah_{'0' * 48} >&2; exit 3")
    assert raised.value.code == "adapter_crash"
    assert "for the owner ah_[REDACTED]" in caplog.text


async def test_the_environment_is_an_allow_list(machine, monkeypatch):
    for name in ("ROOST_TOKEN", "DATABASE_URL", "APP_NAMED", "LC_PAPER"):
        monkeypatch.setenv(name, "C")
    await machine.connect(command="env", variables=("APP_*", "ROOST_*"))
    names = {line.partition("=")[0] for line in (await machine.ask()).splitlines()}
    assert names >= {"PATH", "HOME", "APP_NAMED", "LC_PAPER", "ROOST_REQUEST_ID"}
    assert not names & {"ROOST_TOKEN", "DATABASE_URL"}


async def test_the_value_of_a_secret_variable_is_redacted(machine, monkeypatch):
    monkeypatch.setenv("APP_PASSWORD", "correct horse battery")
    await machine.connect(variables=("APP_PASSWORD",))
    assert await machine.ask('echo "$APP_PASSWORD"') == "corr[REDACTED]\n"


async def test_a_daemon_left_by_a_finished_program_is_ended(machine):
    await machine.connect()
    assert not psutil.pid_exists(int(await machine.ask("setsid sleep 100 & echo $!")))


async def test_a_program_that_ignores_term_and_floods_is_killed(machine):
    await machine.connect()
    async with machine.reply("trap '' TERM; echo $$; exec yes") as chunks:
        pid = int((await anext(chunks)).delta.split()[0])
    assert not psutil.pid_exists(pid)


async def test_a_silent_program_times_out_and_leaves_nothing(machine):
    await machine.connect(idle_timeout=1.5)
    async with machine.reply("setsid sleep 100 & echo $!; wait") as chunks:
        pid = int((await anext(chunks)).delta)
        with pytest.raises(CallFailed, match="--idle-timeout") as raised:
            await anext(chunks)
    assert (raised.value.code, psutil.pid_exists(pid)) == ("timeout", False)


@pytest.mark.parametrize(
    ("command", "cause"),
    [(None, "needs --command"), ("a 'b", "quotation"), ("no-such-program", "not a program")],
)
async def test_a_command_that_cannot_run_is_refused_at_once(machine, command, cause):
    with pytest.raises(ConfigError, match=cause):
        await machine.connect(command=command)


async def test_a_program_that_has_gone_is_explained_to_its_owner_alone(machine, caplog):
    script = machine.write("project/script", "#!/bin/sh\necho hi", 0o700)
    await machine.connect(command="./script")
    assert await machine.ask() == "hi\n"
    script.unlink()
    with pytest.raises(CallFailed, match="owner's log"):
        await machine.ask()
    assert "./script is not a program" in caplog.text
