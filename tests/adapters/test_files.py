"""Uploads and results in a workspace, with a shell standing in for the program."""

import io

import pytest

from roost import TransferFailed, Upload
from roost_adapters.workspaces import transfers
from roost_protocol.archive import TRANSFER_LIMITS, Archive, Limits, write_archive


async def upload(machine, *names, caller="caller", request_id=None):
    files = [(name, io.BytesIO(b"sent"), False) for name in names]
    write_archive(data := io.BytesIO(), files, TRANSFER_LIMITS)
    await machine.connector.receive(Upload(caller, Archive(data, TRANSFER_LIMITS), request_id))


async def test_only_this_callers_work_is_returned(machine):
    for name in "kept", "edited":
        machine.write(f"project/{name}", "owner's")
    secret = machine.write("secret", "x")
    await machine.connect()
    await machine.ask("echo > theirs", "other")
    await upload(machine, "read.txt", "changed.txt")
    await machine.ask("true")
    assert machine.output_files == set()
    await machine.ask(
        f"echo >> edited; echo >> changed.txt; mkdir d .git; echo > d/new; echo > .git/HEAD;"
        f"ln -s {secret} link; ln -s {secret.parent} folder; mkfifo pipe"
    )
    assert machine.output_files == {"edited", "changed.txt", "d/new"}
    machine.write("project/kept", "newer")
    await machine.ask("rm edited", session="later")
    assert machine.output_files == {"changed.txt", "d/new"}


async def test_when_all_the_work_is_too_much_this_turns_is_returned(machine, monkeypatch):
    monkeypatch.setattr(transfers, "TRANSFER_LIMITS", Limits(2, 1000))
    await machine.connect()
    await machine.ask("touch -d 2020-01-01 a b")
    await machine.ask("touch c")
    assert machine.output_files == {"c"}


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("data/报告.PDF", ""),
        *[(name, "uploads/") for name in ("json.py", "Makefile", "CLAUDE.md", "package.json")],
        *[(name, "uploads/") for name in ("README.md", "Docs/new.md", ".npmrc", "-rf.txt")],
    ],
)
async def test_an_upload_cannot_pass_for_the_owners_files(machine, name, place):
    machine.write("project/README.md", "owner's ")
    machine.write("project/docs/a.md", "")
    await machine.connect()
    await upload(machine, name)
    list_uploads = (
        'printf "$ROOST_ATTACHMENTS "; cat README.md ${ROOST_ATTACHMENTS:+"$ROOST_ATTACHMENTS"}'
    )
    assert await machine.ask(list_uploads, "other") == " owner's "
    assert await machine.ask(list_uploads) == f"{place}{name} owner's sent"
    assert await machine.ask(list_uploads) == " owner's "


async def test_an_upload_for_one_request_is_named_to_no_other(machine):
    await machine.connect()
    for request_id in "first", "second", "never-made", None:
        await upload(machine, f"{request_id}.txt", request_id=request_id)
    list_uploads = "echo $ROOST_ATTACHMENTS"
    assert await machine.ask(list_uploads, request_id="second") == "second.txt None.txt\n"
    assert await machine.ask(list_uploads, request_id="first") == "first.txt\n"
    assert await machine.ask(list_uploads, request_id="third") == "\n"


async def test_an_upload_is_not_written_through_a_link(machine):
    outside = machine.write("outside/a.txt", "untouched")
    await machine.connect()
    await machine.ask(
        f"ln -s {outside} a.txt; ln -s {outside.parent} d; ln -s {outside.parent} uploads"
    )
    for name in "a.txt", "d/a.txt", "d/new/b.txt", "a.py":
        with pytest.raises(TransferFailed, match="in the way"):
            await upload(machine, "first.txt", name)
    assert list(outside.parent.iterdir()) == [outside]
    assert outside.read_text() == "untouched"
    assert await machine.ask("ls") == "a.txt\nd\nuploads\n"


async def test_program_configuration_and_oversized_uploads_are_refused(machine, monkeypatch):
    await machine.connect()
    with pytest.raises(TransferFailed, match=r"\.claude"):
        await upload(machine, "x/.Claude/settings.json")
    monkeypatch.setattr(transfers, "MAX_UPLOAD_BYTES", 10)
    for _ in range(2):
        await upload(machine, "a.txt", "b.txt")
    with pytest.raises(TransferFailed, match="delete some"):
        await upload(machine, "c.txt")
    await machine.ask("rm a.txt")
    await upload(machine, "c.txt")
