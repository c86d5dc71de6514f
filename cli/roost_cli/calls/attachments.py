"""The files of `roost call --attach`. They are uploaded before the call's timeout starts."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from roost import Client, NamedFile, RoostError, StoredFile
from roost.api import is_temporary
from roost.files.storing import named, numbered
from roost_cli.calls.target import Target
from roost_cli.errors import explain
from roost_cli.progress import transfer_bar
from roost_cli.terminal import CommandError


def check_files(paths: Sequence[Path]) -> list[NamedFile]:
    if folder := next(filter(Path.is_dir, paths), None):
        raise CommandError(f"--attach takes files; send the folder {folder} with --upload-file")
    try:
        return [named(*each) for each in numbered(paths)]
    except ValueError as error:
        raise CommandError(f"--attach: {error}") from None


async def store_files(target: Target, files: Sequence[NamedFile]) -> list[StoredFile]:
    stored: list[StoredFile] = []
    async with target.client() as client:
        for file in files:
            try:
                with transfer_bar("Uploading") as progress:
                    stored.append(await client.store_file(file, progress=progress))
            except RoostError as error:
                if not is_temporary(error):
                    await delete_unused(client, stored)
                failure = f"{file.name} was not uploaded, so the agent was not called"
                raise CommandError(f"{failure}: {explain(error)}") from None
    return stored


async def delete_unused(client: Client, files: Sequence[StoredFile]) -> None:
    """Free the quota that the files of a call which was never made would take."""
    with contextlib.suppress(RoostError):
        for file in files:
            await client.delete_file(file.id)
