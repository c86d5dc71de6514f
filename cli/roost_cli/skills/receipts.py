"""Install receipts, which record where a skill came from and the digests of its files."""

import hashlib
import os
from pathlib import Path

import msgspec

from roost.config import refuse_newer
from roost.files.folder import Folder

# The receipt is inside the skill's folder, so that the two are replaced together.
RECEIPT = ".roost-skill.json"

_FORMAT = 1
_IGNORED_NAMES = ("__pycache__", ".DS_Store")
_MAX_RECEIPT_BYTES = 8 * 1024 * 1024


class Receipt(msgspec.Struct, frozen=True):
    hub: str
    author: str
    version: str
    sha256: str
    files: dict[str, str]
    format: int = _FORMAT


def write_receipt(folder: Path, hub: str, author: str, version: str, sha256: str) -> Receipt:
    receipt = Receipt(hub, author, version, sha256, _digests(folder))
    with Folder(folder).writing(RECEIPT, 0o666) as file:
        file.write(msgspec.json.format(msgspec.json.encode(receipt)) + b"\n")
    return receipt


def read_receipt(folder: Path) -> Receipt | None:
    data = Folder(folder).read(RECEIPT, _MAX_RECEIPT_BYTES) or b""
    refuse_newer(folder / RECEIPT, data, _FORMAT, "format")
    try:
        return msgspec.json.decode(data, type=Receipt)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None


def local_edits(folder: Path, receipt: Receipt) -> list[str]:
    """Return the files that have been changed, added or removed since the install."""
    return sorted({name for name, _ in _digests(folder).items() ^ receipt.files.items()})


def _digests(folder: Path) -> dict[str, str]:
    digests, files = {}, Folder(folder)
    for name in (name for top in folder.iterdir() for name in files.files_at(top.name)):
        if name != RECEIPT and not set(name.split("/")).intersection(_IGNORED_NAMES):
            shown = os.fsencode(name).decode(errors="replace")
            try:
                with files.open(name) as file:
                    digests[shown] = hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
            except OSError:
                digests[shown] = "not a plain file"
    return digests
