"""Finding and cutting off damage in the embedded store's files, while no server uses them.

A manifest lists a base file, which is a snapshot, and then the files of commands that followed it.
The store syncs each write before it answers. So an incomplete end of the last file, with or without
the zeros that a power cut leaves, was never acknowledged. Any other damage loses data.
"""

import mmap
import os
import re
import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from roost_hub.core.errors import StartupError
from roost_hub.core.settings import MIB
from roost_hub.store.valkey import binary

_FOLDER = "appendonlydir"
_MANIFEST = "appendonly.aof.manifest"
_ENTRY = re.compile(r"file ([\w.-]+) seq \d+ type ([bih])\b.*")
_HEADER = re.compile(rb"([*$])(\d{1,10})\r\n")
_PART_OF_HEADER = re.compile(rb"([*$]\d{0,10}\r?)?")
_COMMAND = re.compile(rb"\r\n\*\d+\r\n\$\d+\r\n[A-Za-z]+\r\n")
_UNKNOWN_COMMAND = re.compile(r"append only file ([\w.-]+), error: unknown command '(.+)'")


@dataclass(frozen=True)
class Damage:
    file: Path
    offset: int | None
    """Where the sound part of the file ends. None if the base or the manifest is damaged."""
    later_files: tuple[Path, ...] = ()
    is_unacknowledged: bool = False

    def __str__(self) -> str:
        if not self.file.exists():
            return f"{self.file} is missing"
        where = "" if self.offset is None else f" after byte {self.offset}"
        return f"{self.file} is damaged{where}"

    @property
    def lost_bytes(self) -> int:
        files = self.file.parent.iterdir() if self.offset is None else self._files
        return sum(each.stat().st_size for each in files if each.exists()) - (self.offset or 0)

    @property
    def _files(self) -> tuple[Path, ...]:
        return self.file, *self.later_files

    def save_copy(self) -> Path:
        """Copy the files that `cut_off` changes into a new folder, and return that."""
        store = self.file.parent.parent
        prefix = time.strftime("damaged-%Y%m%dT%H%M%SZ-", time.gmtime())
        folder = Path(tempfile.mkdtemp(prefix=prefix, dir=store))
        try:
            for file in self.file.parent.iterdir() if self.offset is None else self._files:
                if file.exists():
                    _sync(Path(shutil.copy(file, folder)))
            _sync(folder)
            _sync(store)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        return folder

    def cut_off(self) -> None:
        """Drop everything from the damage on, since later changes may depend on the lost ones."""
        if self.offset is None:
            shutil.rmtree(self.file.parent)
            return
        # Last file first: if this is interrupted, the damage is still there to be found.
        for file in reversed(self._files):
            file.touch(mode=0o600)
            os.truncate(file, self.offset if file == self.file else 0)
            _sync(file)


def ends_in_zeros(store: Path) -> bool:
    """The server must not load such a file: it would take the zeros for the rest of a value."""
    try:
        with _listed_files(store)[-1].open("rb") as last:
            last.seek(-1, os.SEEK_END)
            return last.name.endswith(".aof") and last.read() == b"\0"
    except (OSError, ValueError):
        return False


def find_damage(store: Path, complaint: str = "") -> Damage | None:
    """The first damage. `complaint` is what a server said as it failed to load the files."""
    try:
        files = _listed_files(store)
    except FileNotFoundError:
        return None
    except ValueError:
        return Damage(store / _FOLDER / _MANIFEST, None)
    unknown = _UNKNOWN_COMMAND.search(complaint)
    for index, file in enumerate(files):
        later = tuple(files[index + 1 :])
        if file.suffix == ".rdb":
            if _check("rdb", file).returncode:
                return Damage(file, None)
        elif not file.exists():
            return Damage(file, 0, later)
        elif unknown and unknown[1] == file.name and (found := _locate(file, unknown[2])) >= 0:
            return Damage(file, found, later)
        elif (offset := _end_of_sound_part(file)) is not None:
            return Damage(file, offset, later, not later and _is_incomplete(file, offset))
    return None


def _listed_files(store: Path) -> list[Path]:
    """In the order of loading. Raises ValueError if the manifest is damaged."""
    lines = (store / _FOLDER / _MANIFEST).read_text().splitlines()
    entries = [_ENTRY.fullmatch(line) for line in lines if not line.startswith("#")]
    # Files of type "h" (history) have been replaced.
    files = [store / _FOLDER / entry[1] for entry in entries if entry and entry[2] != "h"]
    if not (files and all(entries)):
        raise ValueError(_MANIFEST)
    return files


def _check(kind: str, file: Path) -> subprocess.CompletedProcess[bytes]:
    """The server's program acts as its checker when it is run under that name."""
    command = [f"valkey-check-{kind}", file.name]
    return subprocess.run(
        command, executable=binary(), cwd=file.parent, env={}, input=b"", capture_output=True
    )


def _end_of_sound_part(file: Path) -> int | None:
    """None if all of the file is sound. The checker counts an open transaction as unsound."""
    checked = _check("aof", file)
    if checked.returncode == 0:
        return None
    if found := re.findall(rb"^AOF analyzed: .* ok_up_to=(\d+)", checked.stdout, re.MULTILINE):
        return int(found[-1])
    # The checker gives up without an offset at the first byte of something that is no command.
    with file.open("rb") as opened, mmap.mmap(opened.fileno(), 0, prot=mmap.PROT_READ) as data:
        if b"format error" in checked.stdout:
            return _end_of_transactions(data)
    said = checked.stdout.decode(errors="replace").strip().rpartition("\n")[2]
    raise StartupError(f"{file} cannot be checked: {said}")


def _end_of_transactions(data: mmap.mmap) -> int:
    """The end of the last whole command that is not in an open transaction."""
    sound = position = 0
    in_transaction = False
    while (end := _end_of_command(data, position, len(data))) and end <= len(data):
        start = data[position : position + 15].upper()
        if start.startswith((b"*1\r\n$5\r\nMULTI", b"*1\r\n$4\r\nEXEC")):
            in_transaction = b"MULTI" in start
        position = end
        sound = sound if in_transaction else end
    return sound


def _end_of_command(data: mmap.mmap, position: int, size: int) -> int | None:
    """None if it is malformed. More than `size` if it is sound as far as it goes."""
    headers_left, kind = 1, b"*"
    while headers_left:
        header = _HEADER.match(data, position, size)
        if not header:
            return size + 1 if _PART_OF_HEADER.fullmatch(data, position, size) else None
        if header[1] != kind:
            return None
        if kind == b"*":
            headers_left, kind, position = int(header[2]), b"$", header.end()
            continue
        headers_left, position = headers_left - 1, header.end() + int(header[2]) + 2
        if position > size:
            # If commands follow, then the length is damaged, and nothing was cut short.
            return None if _COMMAND.search(data, header.end(), size) else position
        if data[position - 2 : position] != b"\r\n":
            return None
    return position


def _is_incomplete(file: Path, offset: int) -> bool:
    """Whether all after `offset` is the start of a command or a transaction, and then zeros."""
    with file.open("rb") as opened, mmap.mmap(opened.fileno(), 0, prot=mmap.PROT_READ) as data:
        size = len(data)
        while size > offset and data[size - 1] == 0:
            start = max(offset, size - MIB)
            size = start + len(data[start:size].rstrip(b"\0"))
        while offset < size:
            if data[offset : offset + 12].upper() == b"*1\r\n$4\r\nEXEC" and offset + 14 <= size:
                return False
            if (end := _end_of_command(data, offset, size)) is None:
                return False
            offset = end
        return True


def _locate(file: Path, name: str) -> int:
    """The start of the first command of this name, or -1. The checker does not look at names."""
    pattern = rb"\*\d+\r\n\$\d+\r\n%b\r\n" % re.escape(name.encode(errors="surrogateescape"))
    with file.open("rb") as opened, mmap.mmap(opened.fileno(), 0, prot=mmap.PROT_READ) as data:
        return found.start() if (found := re.search(pattern, data)) else -1


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
