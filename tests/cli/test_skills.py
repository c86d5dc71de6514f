import itertools
import json
import random
import shutil
import sys
import zipfile

import pytest
import zstandard

from roost_cli.skills.source import Source
from roost_hub.store.blobs import pieces_of
from roost_hub.store.blobs.compression import compressed
from tests.support.blobs import blob_files
from tests.support.people import Person
from tests.support.skills import publish, skill_text, zipped


def skills(shell, *arguments, **options):
    return json.loads(shell.ok("skills", *arguments, **options))


def as_user(shell, hub, person):
    shell.env |= {"ROOST_URL": hub.url, "ROOST_TOKEN": person.token}
    return shell


def installed_files(shell):
    """Return the installed skill's files, as an agent would find them."""
    folder = shell.directory / ".claude/skills/notes"
    return {path.name: path.read_text() for path in folder.glob("[!.]*")}


@pytest.fixture
def author(new_shell, hub, owner):
    return as_user(new_shell(), hub, owner)


@pytest.fixture
def user(new_shell, hub, stranger):
    return as_user(new_shell(), hub, stranger)


@pytest.mark.system
async def test_one_account_publishes_and_another_installs_and_updates(author, user, owner):
    folder, name = author.directory / "notes", f"{owner.login}/notes"
    skills(author, "init", "notes", "--description", "Use when: asked")
    (folder / "old.txt").write_text("old")
    assert skills(author, "publish", "notes")["skill"]["description"] == "Use when: asked"
    assert skills(user, "install", name)["files_count"] == 2
    assert installed_files(user)["SKILL.md"] == (folder / "SKILL.md").read_text()

    (folder / "old.txt").rename(folder / "new.txt")
    skills(author, "publish", "notes", "--version", "1.10")
    assert skills(user, "update")["updated"][0]["new_version"] == "1.10"
    assert installed_files(user).keys() == {"SKILL.md", "new.txt"}
    assert "version: 1.10\n" in installed_files(user)["SKILL.md"]

    await publish(owner, version="2", is_private=True)
    result = user.run("skills", "install", name, "--force")
    assert (result.returncode, json.loads(result.stdout)["error"]) == (1, "not_found")
    assert "new.txt" in installed_files(user)


@pytest.mark.system
def test_packing_leaves_out_dotfiles_and_links_and_says_so(shell):
    folder = shell.directory
    for name in (".env", ".git/config", "node_modules/a", "docs/.key", "docs/é.md", "run", "x"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(name)
    (folder / "run").chmod(0o755)
    (folder / "link").symlink_to(".env")
    (folder / "linked").symlink_to("docs")
    (folder / "SKILL.md").write_text(skill_text(), encoding="utf-16")
    for _ in range(2):
        said = shell.run("skills", "pack").stderr.decode()
    assert ".env, .git, docs/.key, link, linked, node_modules, notes-1.0.0.zip" in said
    with zipfile.ZipFile(folder / "notes-1.0.0.zip") as package:
        assert package.namelist() == ["SKILL.md", "docs/é.md", "run", "x"]
        assert package.read("SKILL.md").decode() == skill_text()
        assert package.getinfo("run").external_attr >> 16 & 0o100

    (folder / "skill.json").write_text('{"name": "few", "files": ["docs/", ".env", "link"]}')
    assert skills(shell, "pack")["files"] == ["SKILL.md", "docs/é.md"]
    (folder / "skill.json").write_text('{"files": ["../x"]}')
    assert "leads out of its folder" in shell.fails("skills", "pack")
    assert "exists already" in shell.fails("skills", "init")


@pytest.mark.system
def test_version_changes_only_the_version(shell):
    def saved(version):
        text = skill_text(version=f"'{version}' # é", body="version: 1.9").replace("\n", "\r\n")
        described = f'\ufeff{{ "version" :\t"{version}"}}'
        return {"SKILL.md": f"\ufeff{text}".encode("utf-16-be"), "skill.json": described.encode()}

    for name, data in saved("1.9").items():
        (shell.directory / name).write_bytes(data)
        (shell.directory / name).chmod(0o640)
    assert skills(shell, "version", "minor") == {"success": True, "old": "1.9", "new": "1.10.0"}
    for name, data in saved("1.10.0").items():
        assert (shell.directory / name).read_bytes() == data
        assert (shell.directory / name).stat().st_mode & 0o777 == 0o640


@pytest.mark.system
async def test_an_update_notices_a_republished_version_and_spares_edits(author, user, owner):
    name, mine = f"{owner.login}/notes", user.directory / ".agents/skills/notes/mine.txt"
    skills(author, "publish", "--stdin", "--name", "notes", input=b"First")
    skills(user, "install", name)
    assert "--force" in user.fails("skills", "install", name)
    assert skills(user, "update", ".")["skipped"] == [{"slug": "notes", "reason": "up_to_date"}]

    mine.write_text("edit")
    await publish(owner, package=zipped({"notes/SKILL.md": "Second", "__MACOSX/._notes": ""}))
    listed = user.ok("skills", "installed", "--check-updates", "--human")
    assert "edited; update to 1.0.0" in listed
    assert "local edits (mine.txt)" in user.fails("skills", "update")
    assert installed_files(user) == {"SKILL.md": "First", "mine.txt": "edit"}
    assert f"is by {owner.login}" in user.fails("skills", "update", "another/notes", "--force")
    skills(user, "update", name, "--force")
    assert installed_files(user) == {"SKILL.md": "Second"}

    assert name in author.ok("skills", "list", "--human")
    assert name in user.ok("skills", "info", name, "--human")
    assert "Only its author" in user.fails("skills", "unpublish", name)
    skills(author, "unpublish", "notes")
    assert "is not a skill" in user.fails("skills", "remove", "../..")
    skills(user, "remove", "notes")
    assert skills(user, "installed")["skills"] == []
    assert list((user.directory / ".claude/skills").iterdir()) == []


@pytest.mark.system
async def test_a_project_may_be_a_relative_path_and_remove_checks_the_author(user, owner):
    name = f"{owner.login}/notes"
    await publish(owner)
    skills(user, "install", name, "code/shop")
    await publish(owner, version="2")
    assert skills(user, "update", "code/shop")["updated"][0]["new_version"] == "2"
    assert f"is by {owner.login}" in user.fails("skills", "remove", "another/notes", "code/shop")
    assert skills(user, "remove", name, "code/shop")["removed"] == "notes"


@pytest.mark.parametrize("key", ["private", "is_private"])
@pytest.mark.parametrize("other_key", ["private", "is_private"])
def test_privacy_in_skill_json_outranks_the_frontmatter_in_either_spelling(
    tmp_path, key, other_key
):
    (tmp_path / "SKILL.md").write_text(f"---\nname: notes\n{other_key}: false\n---\n")
    (tmp_path / "skill.json").write_text(json.dumps({key: True}))
    assert Source.at(tmp_path).manifest().is_private is True
    assert Source.at(tmp_path).manifest({"is_private": False}).is_private is False


@pytest.mark.system
async def test_a_package_that_is_damaged_or_too_large_changes_nothing(scene, start_hub, shell):
    hub = start_hub(max_skill_bytes=1000)
    person = Person(scene, hub)
    await publish(person)
    skills(as_user(shell, hub, person), "install", "notes")
    await publish(person, version="2", package=zipped({"SKILL.md": "New"}))
    files = blob_files(hub.data_dir / "blobs")
    for file in files:
        content = zstandard.ZstdDecompressor().stream_reader(file.read_bytes()).readall()
        frames = compressed(pieces_of(content.replace(b"New", b"Bad")))
        file.write_bytes(b"".join([frame async for frame in frames]))
    assert "SHA-256" in shell.fails("skills", "update")
    for file in files:
        file.unlink()
    assert "expired or was deleted" in shell.fails("skills", "install", "notes", "--force")
    assert installed_files(shell) == {"SKILL.md": skill_text()}

    skills(shell, "init", "large")
    (shell.directory / "large/data").write_bytes(random.Random(0).randbytes(20_000_000))
    assert "ROOST_MAX_SKILL_BYTES" in shell.fails("skills", "publish", "large")


# This script is killed just before its Nth change to the project's files.
KILLED_AT = """
import os, sys
from roost_cli.main import main
left = int(os.environ["STEP"])
def count(event, arguments):
    global left
    if event in ("os.rename", "os.mkdir", "os.rmdir", "os.remove", "os.symlink", "ctypes.dlsym"):
        if (left := left - 1) < 0:
            os.kill(os.getpid(), 9)
sys.addaudithook(count)
main()
"""


@pytest.mark.system
async def test_a_kill_at_any_step_of_an_update_leaves_one_whole_version(
    hub, owner, user, stranger, new_shell
):
    versions = [{"SKILL.md": each, f"only-{each}": each} for each in "12"]
    await publish(owner, version="1", package=zipped(versions[0]))
    skills(user, "install", f"{owner.login}/notes")
    await publish(owner, version="2", package=zipped(versions[1]))
    seen = []
    for step in itertools.count():
        doomed = as_user(new_shell(program=sys.executable), hub, stranger)
        shutil.copytree(user.directory, doomed.directory, symlinks=True, dirs_exist_ok=True)
        status = doomed.run("-c", KILLED_AT, "skills", "update", STEP=str(step)).returncode
        if status != -9:
            break
        seen.append(versions.index(installed_files(doomed)))
        if seen.count(seen[-1]) % 4 == 1:
            skills(user, "update", doomed.directory)
            assert installed_files(doomed) == versions[1]
    assert (status, set(seen), installed_files(doomed)) == (0, {0, 1}, versions[1])


@pytest.mark.system
def test_updating_a_project_without_skills_leaves_it_as_it_was(user):
    (project := user.directory / "project").mkdir()
    assert skills(user, "update", "./project")["updated"] == []
    assert "not installed" in user.fails("skills", "update", "notes", "project")
    assert not list(project.iterdir())


@pytest.mark.system
def test_a_lower_case_main_file_is_installed_as_agents_spell_it(author, user, owner):
    (folder := author.directory / "notes").mkdir()
    (folder / "skill.md").write_text("---\nname: notes\nversion: 1.0.0\n---\nTake notes.\n")
    assert "exists already" in author.fails("skills", "init", "notes")
    skills(author, "version", "minor", "notes")
    skills(author, "publish", "notes")
    skills(user, "install", f"{owner.login}/notes")
    assert [path.name for path in folder.iterdir()] == ["skill.md"]
    assert installed_files(user) == {"SKILL.md": (folder / "skill.md").read_text()}
    assert "version: 1.1.0" in installed_files(user)["SKILL.md"]
