"""`roost admin backup` and `restore`."""

import asyncio
import hashlib
import itertools
import json
import stat
import zipfile

import pytest
from redis import Redis

from roost_hub.core.errors import StartupError
from roost_hub.core.settings import Settings
from roost_hub.server.backups import back_up, restore
from roost_hub.store.embedded import embedded_store
from testbed.hubs import HubProcess
from testbed.processes import free_port
from tests.support import skills
from tests.support.blobs import blob_files, noise
from tests.support.mailers import correspondents
from tests.support.people import AGENTS, Person
from tests.support.posters import Poster
from tests.support.scene import until


def at(directory):
    return Settings(data_dir=str(directory))


@pytest.fixture(scope="module")
def small_backup(tmp_path_factory):
    directory = tmp_path_factory.mktemp("small")
    with embedded_store(directory / "store") as url, Redis.from_url(url) as client:
        client.set("another-prefix:{format}", 1)
    (directory / "platform-secret").write_text("secret\n")
    back_up(at(directory), directory / "backup.zip")
    return directory / "backup.zip"


@pytest.mark.system
@pytest.mark.parametrize("running", [True, False], ids=["running", "stopped"])
async def test_a_restored_hub_has_the_same_accounts_mail_posts_and_skills(
    start_hub, stack, scene, shell, tmp_path, running
):
    hub = start_hub(workers=2 if running else 1)
    owner = Person(scene, hub)
    agent = await owner.connect()
    sender, recipient = await correspondents(scene, hub)
    await sender.send(recipient, "kept")
    poster = await Poster.register(scene, hub)
    post = await poster.post(await poster.found())
    await skills.publish(owner, package=skills.zipped({"SKILL.md": skills.skill_text()}))

    async def contents(hub):
        recipient.hub = hub
        package = await skills.fetch(scene, hub, owner, f"{owner.login}/notes/download")
        return (
            await scene.json(hub, "GET", "/api/admin/users"),
            [each["id"] for each in (await owner.at(hub).json("GET", AGENTS))["agents"]],
            await recipient.pending(),
            await poster.at(hub).json("GET", f"/posts/{post['id']}"),
            package.raise_for_status().content,
        )

    before, file = await contents(hub), tmp_path / "backup.zip"
    assert before[1:3] == ([agent.id], ["kept"])
    if not running:
        assert await asyncio.to_thread(hub.stop) == 0
    shell.ok("admin", "backup", file, "--data-dir", hub.data_dir)
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert not [*tmp_path.glob(".*"), *hub.data_dir.glob(".*")]

    copy = HubProcess(tmp_path / "copy")
    shell.ok("admin", "restore", file, "--data-dir", copy.data_dir)
    assert await contents(stack.enter_context(copy)) == before
    again = await scene.agent(copy, agent.identity)
    stream = await scene.relay(copy, again)
    await again.reply("back")
    assert await stream.text() == "back"


@pytest.mark.system
def test_the_generated_secret_is_restored_but_never_over_a_hub(shell, tmp_path):
    hub = shell.start("serve", "--port", free_port(), until="listening")
    shell.ok("admin", "backup", "backup.zip")
    assert "A hub is using" in shell.fails("admin", "restore", "backup.zip")
    assert hub.stop() == 0
    assert "is not empty" in shell.fails("admin", "restore", "backup.zip")

    shell.ok("admin", "restore", "backup.zip", "--data-dir", tmp_path / "new")
    secret = tmp_path / "new/platform-secret"
    assert secret.read_text() == (shell.home / "hub/platform-secret").read_text()
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600


@pytest.mark.system
async def test_a_backup_is_one_moment_amid_writes_and_compactions(stack, scene, tmp_path):
    url = stack.enter_context(embedded_store(tmp_path / "store"))
    client = stack.enter_context(Redis.from_url(url))
    client.set("roost:{format}", 1)
    step = (
        "redis.call('INCR', 'a'); redis.call('SET', 'b', ARGV[1]); return redis.call('INCR', 'c')"
    )

    async def keep_writing():
        for count in itertools.count():
            client.eval(step, 0, "x" * 100_000)
            if count % 10 == 0 and not client.info("persistence")["aof_rewrite_in_progress"]:
                client.bgrewriteaof()
            await asyncio.sleep(0)

    writing = scene.spawn(keep_writing())
    for number in range(8):
        acknowledged, copy = client.eval(step, 0, ""), tmp_path / f"copy-{number}"
        await asyncio.to_thread(back_up, at(tmp_path), tmp_path / "backup.zip")
        await asyncio.to_thread(restore, at(copy), tmp_path / "backup.zip")
        with embedded_store(copy / "store") as copy_url, Redis.from_url(copy_url) as restored:
            assert int(restored.get("a")) == int(restored.get("c")) >= acknowledged
    assert not writing.done()
    assert client.info("persistence")["aof_rewrites"] > 1


@pytest.mark.system
async def test_a_backup_has_every_blob_of_its_moment_amid_deletions(start_hub, scene, tmp_path):
    hub = start_hub(call_silence=0.4)  # It sweeps every 50 ms.
    author = Person(scene, hub)

    async def replace(seed):
        package = skills.zipped({"SKILL.md": "text", "data": noise(300_000, seed)})
        await skills.publish(author, package=package)

    async def keep_replacing():
        for seed in itertools.count():
            await replace(seed)

    await replace(0)
    replacing = scene.spawn(keep_replacing())
    for number in range(3):
        await asyncio.to_thread(back_up, at(hub.data_dir), tmp_path / f"{number}.zip")
    assert not replacing.done()
    replacing.cancel()
    await until(lambda: len(blob_files(hub.data_dir / "blobs")) <= 4)

    for number in range(3):
        copy = HubProcess(tmp_path / f"copy-{number}")
        restore(at(copy.data_dir), tmp_path / f"{number}.zip")
        with copy:
            package = await skills.fetch(scene, copy, author, f"{author.login}/notes/download")
        assert package.headers["ETag"] == f'"{hashlib.sha256(package.content).hexdigest()}"'


@pytest.mark.system
async def test_blobs_in_another_folder_are_saved_and_restored_but_never_overwritten(
    start_hub, scene, shell, tmp_path
):
    url, new_url = (tmp_path / "blobs").as_uri(), (tmp_path / "new blobs").as_uri()
    hub, copy = start_hub(blob_url=url), HubProcess(tmp_path / "copy", blob_url=new_url)
    author = Person(scene, hub)
    await skills.publish(author)
    backing_up = ("admin", "backup", "backup.zip", "--data-dir", hub.data_dir)
    assert f"last at {url}; give this command" in shell.fails(*backing_up)
    shell.ok(*backing_up, ROOST_BLOB_URL=url)

    restoring = ("admin", "restore", "backup.zip", "--data-dir", copy.data_dir)
    assert "exists; move it away" in shell.fails(*restoring, ROOST_BLOB_URL=url)
    shell.ok(*restoring, ROOST_BLOB_URL=new_url)
    assert {stat.S_IMODE(f.stat().st_mode) for f in blob_files(tmp_path / "new blobs")} == {0o600}
    with copy:
        text = await skills.fetch(scene, copy, author, f"{author.login}/notes/raw")
    assert text.text == skills.skill_text()


@pytest.mark.parametrize("name", ["blobs/../../out", "blobs//out", "blobs/ab/cd/..", "blobs/"])
def test_a_blob_with_a_name_that_no_backup_has_is_refused(small_backup, tmp_path, name):
    file = tmp_path / "odd.zip"
    file.write_bytes(small_backup.read_bytes())
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr(name, "")
    with pytest.raises(StartupError, match="is damaged"):
        restore(at(tmp_path / "new"), file)
    assert not list((tmp_path / "new").iterdir())


def test_a_damaged_backup_is_refused_and_leaves_nothing(small_backup, tmp_path):
    whole, file = small_backup.read_bytes(), tmp_path / "damaged.zip"
    within = [whole.index(name) + len(name) + 3 for name in (b"store.rdb", b"platform-secret")]
    flipped = [whole[:i] + bytes([whole[i] ^ 0xFF]) + whole[i + 1 :] for i in within]
    for content in (b"", b"REDIS0011", whole[:-30], whole[30:], skills.zipped({"a": ""}), *flipped):
        file.write_bytes(content)
        with pytest.raises(StartupError, match="is damaged"):
            restore(at(tmp_path / "new"), file)
        assert not list((tmp_path / "new").iterdir())


@pytest.mark.parametrize(
    ("changes", "snapshot", "message"),
    [
        ({"backup_format": 3, "taken_at": 0}, None, "backup format 3.*upgrade Roost"),
        ({"data_format": 99}, None, "data format 99.*upgrade Roost"),
        ({}, b"VALKEY999", "cannot be loaded"),
    ],
)
def test_a_newer_backup_is_refused(small_backup, tmp_path, changes, snapshot, message):
    with zipfile.ZipFile(small_backup) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["backup.json"] = json.dumps(json.loads(members["backup.json"]) | changes)
    members["store.rdb"] = snapshot or members["store.rdb"]
    (tmp_path / "newer.zip").write_bytes(skills.zipped(members))
    with pytest.raises(StartupError, match=message):
        restore(at(tmp_path / "new"), tmp_path / "newer.zip")
    assert not list((tmp_path / "new").iterdir())


def test_a_backup_that_cannot_be_made_is_explained_and_spares_the_last(small_backup, tmp_path):
    source, file = at(small_backup.parent), tmp_path / "last.zip"
    file.write_text("the last")
    journal = tmp_path / "broken/store/appendonlydir"
    journal.mkdir(parents=True)
    (journal / "appendonly.aof.manifest").write_text("file a.aof seq 1 type i\n")
    (journal / "a.aof").write_text("nonsense\n")
    for settings, target, message in (
        (at(tmp_path), file, "holds no embedded store"),
        (at(tmp_path / "broken"), file, "did not start"),
        (Settings(data_dir=source.data_dir, redis_url="redis://x"), file, "REDIS_URL is set"),
        (source, tmp_path, "must name a file"),
        (source, tmp_path / "missing/backup.zip", "must name a file"),
    ):
        with pytest.raises(StartupError, match=message):
            back_up(settings, target)
    assert file.read_text() == "the last"
