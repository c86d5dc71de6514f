"""The embedded store's files after a power cut, and with worse damage."""

import shlex
import shutil

import pytest
from redis import Redis

from roost_hub.core.settings import Settings
from roost_hub.server.repair import repair
from roost_hub.store.embedded import DamagedStore, embedded_store
from roost_hub.store.write_guard import Limits
from testbed.hubs import HubProcess
from testbed.processes import wait_for
from tests.support.people import AGENTS

LIMITS = Limits(2**30, "format")
ZEROS = bytes(4096)
MULTI, EXEC = b"*1\r\n$5\r\nMULTI\r\n", b"*1\r\n$4\r\nEXEC\r\n"
KEPT = {b"in the base": b"1", b"first": b"2", b"second": b"3", b"third": b"4"}


def command(key, value=b"0123456789"):
    return b"*3\r\n$3\r\nSET\r\n$%d\r\n%b\r\n$%d\r\n%b\r\n" % (len(key), key, len(value), value)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    directory = tmp_path_factory.mktemp("sound") / "store"
    with embedded_store(directory) as url, Redis.from_url(url) as client:
        client.set("in the base", 1)
        client.bgrewriteaof()
        wait_for(lambda: not client.info()["aof_rewrite_in_progress"], "the rewrite")
        client.set("first", 2)
        client.pipeline().set("second", 3).set("third", 4).execute()
    return directory


@pytest.fixture
def files(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "store")


def newest(files):
    return max(files.glob("appendonlydir/*.incr.aof"))


def append(file, data):
    file.write_bytes(file.read_bytes() + data)


def replace(file, old, new):
    assert old in file.read_bytes()
    file.write_bytes(file.read_bytes().replace(old, new, 1))


def add_later_file(files):
    (files / "appendonlydir/appendonly.aof.9.incr.aof").write_bytes(command(b"later"))
    line = b"file appendonly.aof.9.incr.aof seq 9 type i\n"
    append(files / "appendonlydir/appendonly.aof.manifest", line)


def contents(files, limits=LIMITS):
    with embedded_store(files, limits) as url, Redis.from_url(url) as client:
        return {key: client.get(key) for key in client.scan_iter()}


def as_saved(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


TAILS = {
    "zeros": ZEROS,
    "half a command": command(b"new")[:20],
    "half a command, zeros": command(b"new")[:20] + ZEROS,
    "half a length, zeros": b"*3\r\n$" + ZEROS,
    "zeros to the end of a value": command(b"new")[:-7] + bytes(7),
    "zeros for the last byte": command(b"new")[:-1] + bytes(1),
    "a transaction": MULTI + command(b"new"),
    "a transaction, zeros": MULTI + command(b"new") + ZEROS,
    "half an EXEC, zeros": MULTI + command(b"new") + EXEC[:-2] + ZEROS,
    "megabytes of zeros": bytes(3 * 2**20),
}


@pytest.mark.parametrize("tail", TAILS)
def test_an_unacknowledged_tail_is_saved_and_dropped(files, tail, caplog):
    append(newest(files), TAILS[tail])
    before = newest(files).read_bytes()
    assert contents(files) == KEPT
    (copy,) = files.glob("damaged-*")
    assert as_saved(copy) == {newest(files).name: before}
    assert f"Dropping the last {len(TAILS[tail])} bytes" in caplog.text
    assert str(copy) in caplog.text


def test_a_file_of_nothing_but_zeros_is_emptied(files):
    newest(files).write_bytes(ZEROS)
    assert contents(files) == {b"in the base": b"1"}


def test_a_temporary_copy_is_trimmed_without_a_word(files, caplog):
    append(newest(files), MULTI + ZEROS)
    assert contents(files, limits=None) == KEPT
    assert (list(files.glob("damaged-*")), caplog.text) == ([], "")


def zeros_in_the_middle(files):
    replace(newest(files), b"second\r\n$1\r\n3\r\n*3", bytes(17))


def zeros_in_the_middle_and_at_the_end(files):
    zeros_in_the_middle(files)
    append(newest(files), ZEROS)


def zeros_between_commands(files):
    append(newest(files), ZEROS + command(b"new"))


def a_length_beyond_the_end(files):
    replace(newest(files), b"$6\r\nsecond", b"$6000\r\nsecond")


def an_unknown_command(files):
    replace(newest(files), b"SET\r\n$5\r\nthird", b"SXT\r\n$5\r\nthird")


def zeros_after_an_earlier_file(files):
    append(newest(files), ZEROS)
    add_later_file(files)


def a_missing_file(files):
    newest(files).unlink()


def a_changed_base(files):
    replace(next(files.glob("appendonlydir/*.rdb")), b"in the base", b"in the case")


def zeros_for_a_manifest(files):
    (files / "appendonlydir/appendonly.aof.manifest").write_bytes(bytes(88))


@pytest.mark.parametrize(
    ("spoil", "keys_left"),
    [
        (zeros_in_the_middle, 2),
        (zeros_in_the_middle_and_at_the_end, 2),
        (zeros_between_commands, 4),
        (a_length_beyond_the_end, 2),
        (an_unknown_command, 2),
        (zeros_after_an_earlier_file, 4),
        (a_missing_file, 1),
        (a_changed_base, 0),
        (zeros_for_a_manifest, 0),
    ],
)
def test_other_damage_is_left_alone_until_it_is_repaired(files, spoil, keys_left):
    spoil(files)
    before = as_saved(files / "appendonlydir")
    with pytest.raises(DamagedStore, match="run: roost admin repair --data-dir "):
        contents(files)
    assert as_saved(files / "appendonlydir") == before

    asked = []
    (copy,) = repair(Settings(data_dir=str(files.parent)), asked.append)
    assert len(asked) == 1
    after = as_saved(files / "appendonlydir")
    changed = {name: data for name, data in before.items() if after.get(name) != data}
    assert changed.items() <= as_saved(copy).items()
    assert contents(files) == dict(list(KEPT.items())[:keys_left])


@pytest.mark.system
def test_a_hub_starts_after_a_power_cut_and_names_the_repair_for_worse(stack, tmp_path, shell):
    hub = stack.enter_context(HubProcess(tmp_path))
    token = hub.create_user()
    assert "stop it first" in shell.fails("admin", "repair", "--data-dir", hub.data_dir)
    hub.stop()
    file = newest(hub.data_dir / "store")
    append(file, ZEROS)
    shell.ok("admin", "backup", "hub.zip", "--data-dir", hub.data_dir)
    hub.start()
    assert "Dropping the last 4096 bytes" in hub.output()
    assert hub.request("GET", AGENTS, token=token).is_success
    hub.stop()

    append(file, b"garbage" + command(b"new"))
    damaged = file.read_bytes()
    line = shell.fails("serve", "--port", 0, "--data-dir", hub.data_dir)
    arguments = shlex.split(line.partition("run: roost ")[2])
    refused = shell.run(*arguments)
    assert refused.returncode != 0
    assert f"every change from there on ({7 + len(command(b'new'))} bytes)" in str(refused.stderr)
    assert file.read_bytes() == damaged
    shell.ok(*arguments, "--confirm")
    assert b"needs no repair" in shell.run(*arguments).stderr
    assert hub.start().request("GET", AGENTS, token=token).is_success
