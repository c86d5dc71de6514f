"""Uploads and downloads for `roost call`."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from roost import RoostError, Transfer
from roost_cli.calls.target import Target
from roost_cli.progress import transfer_bar
from roost_cli.terminal import CommandError, print_json, print_note


async def send_files(target: Target, call_id: str, paths: Sequence[Path], *, as_json: bool) -> None:
    async with target.client() as client:
        with (
            _reporting(
                "file_upload_failed", "The upload failed, so the agent was not called", as_json
            ),
            transfer_bar("Uploading") as progress,
        ):
            sent = await client.upload(
                target.agent_id, *paths, progress=progress, request_id=call_id
            )
    if as_json:
        fields = {"sha256": sent.sha256, "confirmed": sent.confirmed}
        print_json({"type": "files_uploaded", **_summary(sent), **fields})
    elif sent.confirmed:
        print_note(f"Uploaded {_counted(sent)}")
    else:
        print_note(
            f"Sent {_counted(sent)}; a version 2 agent does not confirm that they arrived intact"
        )


async def fetch_files(target: Target, call_id: str, directory: Path, *, as_json: bool) -> None:
    attached: list[Path] = []
    async with target.client() as client:
        with (
            _reporting("file_transfer_failed", "The download failed", as_json),
            transfer_bar("Downloading") as progress,
        ):
            call = client.attach(target.agent_id, call_id)
            got = await call.download(directory, progress=progress)
            # Without an offer, what `download` has saved are the attachments themselves.
            if not got or (await call._ending()).file_transfer_offer:
                attached = await call.save_attachments(directory, progress=progress)
    if attached and as_json:
        print_json({"type": "attachments_saved", "paths": [*map(str, attached)]})
    elif attached:
        print_note(f"Saved {', '.join(each.name for each in attached)} in {directory}")
    if got is None:
        if not attached:
            print_note("The agent made no files")
    elif as_json:
        fields = {"output_dir": str(directory), "sha256_verified": True}
        print_json({"type": "files_downloaded", **_summary(got), **fields})
    else:
        print_note(f"Saved {_counted(got)} in {directory}")


@contextlib.contextmanager
def _reporting(kind: str, summary: str, as_json: bool) -> Iterator[None]:
    try:
        yield
    except RoostError as error:
        if as_json:
            print_json({"type": kind, "error": error.message})
        raise CommandError(f"{summary}: {error}") from None


def _summary(transfer: Transfer) -> dict[str, object]:
    return {"file_count": transfer.file_count, "zip_size": transfer.size, "path": transfer.path}


def _counted(transfer: Transfer) -> str:
    return f"{transfer.file_count} file{'s' * (transfer.file_count != 1)}"
