"""ZIP archives of files that are transferred, and of skills. Nothing here writes to a path."""

import contextlib
import itertools
import re
import shutil
import stat
import struct
import unicodedata
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from typing import IO, Any, NamedTuple, cast

_CHUNK_SIZE = 256 * 1024
_MAX_NAME_LENGTH, _MAX_PART_LENGTH, _MAX_PARTS = 1000, 255, 64
_LISTING_BYTES_PER_FILE = 1024
_UTF8_FLAG, _ENCRYPTED_FLAG = 0x800, 0x1
_UNICODE_PATH_FIELD = 0x7075
_OS_METADATA = re.compile(r"(^|/)(__MACOSX/|(\._[^/]*|\.DS_Store|Thumbs\.db)$)")
_DAMAGED = (zipfile.BadZipFile, zlib.error, struct.error, EOFError, NotImplementedError)
_SAMPLE = 64 * 1024


class BadArchive(ValueError):
    """The archive is unsafe or damaged. The message calls it "it", so add context to show it."""


class Limits(NamedTuple):
    files: int
    size: int
    """The total size of the unpacked files."""

    def check(self, files: int, size: int) -> None:
        if files > self.files:
            raise BadArchive(f"it has more than {self.files:,} files")
        if size > self.size:
            raise BadArchive(f"its files have more than {self.size >> 20} MiB")


TRANSFER_LIMITS = Limits(files=5000, size=200 * 1024 * 1024)
LARGEST_TRANSFER = TRANSFER_LIMITS.size + 16 * 1024 * 1024
"""The maximum size of the archive itself, including its central directory."""


class Entry(NamedTuple):
    name: str
    """A relative path, with `/` between its parts."""
    size: int
    executable: bool
    info: zipfile.ZipInfo


class Archive:
    """A ZIP archive that has been checked. Raises BadArchive if it is unsafe or damaged.

    The check reads the whole file, so construct this in a thread. `entries` lists only regular
    files, without the metadata files that macOS and Windows add.
    """

    def __init__(self, file: IO[bytes], limits: Limits) -> None:
        with _reading():
            self._zip = zipfile.ZipFile(cast(IO[bytes], _BoundedReader(file, limits)))
            self.entries = [each for each in map(_entry_of, self._zip.infolist()) if each]
        limits.check(len(self.entries), sum(each.size for each in self.entries))
        _check_distinct([each.name for each in self.entries])
        for entry in self.entries:
            if sum(map(len, self.read(entry))) != entry.size:
                raise BadArchive(
                    f"it is damaged: {entry.name!r} does not have the size that it states"
                )

    def read(self, entry: Entry) -> Iterator[bytes]:
        with _reading(), self._zip.open(entry.info) as file:
            while piece := file.read(_CHUNK_SIZE):
                yield piece


def safe_name(given: str) -> str:
    """Normalise a relative path. Raises BadArchive if it could escape a folder on any system."""
    name = unicodedata.normalize("NFC", given).replace("\\", "/")
    parts, shown = [part for part in name.split("/") if part not in ("", ".")], repr(given[:200])
    if name.startswith("/") or re.match("[A-Za-z]:", "/".join(parts)):
        raise BadArchive(f"{shown} is an absolute path")
    if ".." in parts:
        raise BadArchive(f"{shown} leads out of its folder")
    if re.search("[\x00-\x1f\x7f\ud800-\udfff]", name):
        raise BadArchive(f"{shown} contains a character that is not allowed")
    sizes = [len(part.encode()) for part in parts]
    if (
        sum(sizes) > _MAX_NAME_LENGTH
        or max(sizes, default=0) > _MAX_PART_LENGTH
        or len(parts) > _MAX_PARTS
    ):
        raise BadArchive(f"{shown} is too long for a file name")
    return "/".join(parts)


def write_archive(
    target: IO[bytes], files: Iterable[tuple[str, IO[bytes], bool]], limits: Limits
) -> int:
    """Write an archive from (name, content, is executable) tuples, and return the file count.

    Raises BadArchive for anything that `Archive` would refuse, and leaves out the files that it
    would skip. The same files always produce the same bytes.
    """
    names, size = set[str](), 0
    with zipfile.ZipFile(target, "w") as archive:
        for given, content, executable in files:
            if not (name := safe_name(given)) or _OS_METADATA.search(name):
                continue
            if name in names:  # Check here, because zipfile would print a warning.
                raise _duplicate_name(name)
            names.add(name)
            size += content.seek(0, 2)
            limits.check(len(names), size)
            info = zipfile.ZipInfo(name)
            info.external_attr = (stat.S_IFREG | (0o755 if executable else 0o644)) << 16
            info.compress_type = _method_for(content)
            with archive.open(info, "w") as member:
                shutil.copyfileobj(content, member, _CHUNK_SIZE)
    _check_distinct(names)
    return len(names)


def _method_for(content: IO[bytes]) -> int:
    content.seek(0)
    sample = content.read(_SAMPLE)
    content.seek(0)
    compresses_well = len(zlib.compress(sample, 1)) < 0.9 * len(sample)
    return zipfile.ZIP_DEFLATED if compresses_well else zipfile.ZIP_STORED


class _BoundedReader:
    """Limits read sizes, because zipfile reads the whole central directory in one call."""

    def __init__(self, file: IO[bytes], limits: Limits) -> None:
        self._file = file
        self._limits = limits

    def read(self, size: int = -1) -> bytes:
        if size > _CHUNK_SIZE + self._limits.files * _LISTING_BYTES_PER_FILE:
            raise BadArchive(f"its listing is too long for {self._limits.files:,} files")
        return self._file.read(size)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except BadArchive:
        raise
    except (*_DAMAGED, ValueError, OverflowError, OSError) as error:
        raise BadArchive(f"it is damaged, or is no ZIP archive ({str(error)[:200]})") from None


def _entry_of(info: zipfile.ZipInfo) -> Entry | None:
    given, mode = _name_of(info), info.external_attr >> 16
    name = safe_name(given)
    # `zip -` stores its standard input as a FIFO.
    if stat.S_IFMT(mode) not in (0, stat.S_IFREG, stat.S_IFDIR, stat.S_IFIFO):
        raise BadArchive(f"{name!r} is a link or a device")
    if not name or given.endswith(("/", "\\")) or stat.S_ISDIR(mode) or _OS_METADATA.search(name):
        return None
    if info.flag_bits & _ENCRYPTED_FLAG:
        raise BadArchive("it is encrypted")
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise BadArchive(f"{name!r} is compressed with something other than Deflate")
    return Entry(name, info.file_size, bool(mode & stat.S_IXUSR), info)


def _name_of(info: zipfile.ZipInfo) -> str:
    """Decode an entry's name.

    The standard says that a name without the UTF-8 flag is in code page 437, but many programs
    write UTF-8 and omit the flag.
    """
    if info.flag_bits & _UTF8_FLAG:
        return info.orig_filename
    raw, extra = info.orig_filename.encode("cp437"), info.extra
    while len(extra) >= 4:
        kind, length = struct.unpack_from("<HH", extra)
        field, extra = extra[4 : 4 + length], extra[4 + length :]
        if kind == _UNICODE_PATH_FIELD and field[1:5] == struct.pack("<I", zlib.crc32(raw)):
            return field[5:].decode()
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return info.orig_filename


def _check_distinct(names: Iterable[str]) -> None:
    for first, second in itertools.pairwise(sorted(name.split("/") for name in names)):
        if second[: len(first)] == first:
            raise _duplicate_name("/".join(first))


def _duplicate_name(name: str) -> BadArchive:
    return BadArchive(f"the name {name!r} is in it twice")
