import io
import stat
import struct
import zipfile
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from roost_protocol.archive import Archive, BadArchive, Limits, write_archive
from tests.support.skills import zipped

LIMITS = Limits(files=10, size=1024 * 1024)
LISTING = b"PK\x01\x02"


def unpacked(data):
    archive = Archive(io.BytesIO(data), LIMITS)
    return {entry.name: b"".join(archive.read(entry)) for entry in archive.entries}


def member(name, **fields):
    info = zipfile.ZipInfo(name)
    for field, value in fields.items():
        setattr(info, field, value)
    return info


def unflagged(raw_name, **fields):
    """Return an archive whose only entry has these bytes as its name, without the UTF-8 flag."""
    stand_in = "q" * len(raw_name)
    return zipped({member(stand_in, **fields): "x"}).replace(stand_in.encode(), raw_name)


def with_listing_field(data, offset, form, value):
    changed = bytearray(data)
    struct.pack_into(form, changed, data.index(LISTING) + offset, value)
    return bytes(changed)


def stating_size(size, content):
    return with_listing_field(zipped({"a": content}, zipfile.ZIP_DEFLATED), 24, "<I", size)


REFUSED = {
    "absolute": (zipped({"/etc/x": ""}), "absolute path"),
    "drive": (zipped({"C:\\x": ""}), "absolute path"),
    "share": (zipped({"\\\\host\\x": ""}), "absolute path"),
    "parent": (zipped({"fine": "", "a/../../x": ""}), "leads out"),
    "parent, Windows": (zipped({"..\\x": ""}), "leads out"),
    "parent, folder": (zipped({"../x/": ""}), "leads out"),
    "link": (zipped({member("a", external_attr=stat.S_IFLNK << 16): "/"}), "is a link"),
    "device": (zipped({member("a", external_attr=stat.S_IFCHR << 16): ""}), "or a device"),
    "NUL": (unflagged(b"ab\0cd"), "character that is not allowed"),
    "long name": (zipped({"a" * 256: ""}), "too long for a file name"),
    "twice": (zipped([("a", "1"), ("./a", "2")]), "twice"),
    "file and folder": (zipped({"a": "", "a-b": "", "a/b": ""}), "twice"),
    "many files": (zipped({str(n): "" for n in range(11)}), "more than 10 files"),
    "long listing": (zipped({f"{n:0200}/": "" for n in range(1200)}), "listing is too long"),
    "bomb": (zipped({"a": bytes(2 << 20)}, zipfile.ZIP_DEFLATED), "more than 1 MiB"),
    "bomb in parts": (zipped(dict.fromkeys("abc", bytes(400_000))), "more than 1 MiB"),
    "understated": (stating_size(10, bytes(2 << 20)), "damaged"),
    "overstated": (stating_size(1000, b"short"), "damaged"),
    "changed": (zipped({"a": "content"}).replace(b"content", b"CONTENT"), "damaged"),
    "cut": (zipped({"a": "content"})[:-10], "damaged"),
    "empty": (b"", "no ZIP archive"),
    "encrypted": (with_listing_field(zipped({"a": ""}), 8, "<H", 1), "encrypted"),
    "bzip2": (zipped({"a": "x"}, zipfile.ZIP_BZIP2), "other than Deflate"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_it_is_refused_on_opening(kind):
    data, cause = REFUSED[kind]
    with pytest.raises(BadArchive, match=cause):
        Archive(io.BytesIO(data), LIMITS)


def test_names_are_read_with_or_without_the_utf8_flag():
    name, legacy = "笔记/café.md", "笔记".encode("gbk")
    assert unpacked(zipped({name: "x"})) == unpacked(unflagged(name.encode())) == {name: b"x"}
    assert list(unpacked(unflagged("café".encode("cp437")))) == ["café"]

    def with_unicode_path(path):
        field = b"\x01" + struct.pack("<I", zlib.crc32(legacy)) + path.encode()
        return unflagged(legacy, extra=struct.pack("<HH", 0x7075, len(field)) + field)

    assert list(unpacked(with_unicode_path("笔记"))) == ["笔记"]
    with pytest.raises(BadArchive, match="leads out"):
        unpacked(with_unicode_path("../x"))


def test_an_archive_as_windows_makes_it():
    folder = member("docs\\", create_system=0, external_attr=0x10)
    file = member("docs\\a.txt", create_system=0, external_attr=0x20)
    assert unpacked(zipped({folder: "", file: "x", "docs\\Thumbs.db": ""})) == {"docs/a.txt": b"x"}


def test_an_archive_as_macos_makes_it():
    class Pipe(io.BytesIO):  # An unseekable target makes zipfile write sizes after the content.
        def seek(self, *_):
            raise OSError

    with zipfile.ZipFile(pipe := Pipe(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("d/", "d/cafe\u0301", "d/.DS_Store", "__MACOSX/d/._cafe\u0301"):
            archive.writestr(name, "x")
    assert unpacked(pipe.getvalue()) == {"d/caf\xe9": b"x"}


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_what_is_written_reads_back_and_what_would_not_is_not_written():
    def written(*files):
        contents = [(name, io.BytesIO(data), name == "run") for name, data in files]
        write_archive(target := io.BytesIO(), contents, LIMITS)
        return target.getvalue()

    files = {"run": b"#!/bin/sh", "é/zeros": bytes(5000), "empty": b""}
    assert unpacked(data := written(*files.items())) == files
    assert [e.name for e in Archive(io.BytesIO(data), LIMITS).entries if e.executable] == ["run"]
    for bad in ([("../a", b"")], [("a", b""), ("a", b"")], [("a", bytes(2 << 20))]):
        with pytest.raises(BadArchive):
            written(*bad)


@pytest.mark.filterwarnings("error")
def test_writing_counts_only_what_will_be_read_and_never_warns():
    def count(*names):
        return write_archive(io.BytesIO(), [(name, io.BytesIO(), False) for name in names], LIMITS)

    assert count("a", "photos/Thumbs.db", "._a", "", "./") == 1
    with pytest.raises(BadArchive, match="twice"):
        count("\u00e9", "e\u0301")


VALID_ARCHIVE = zipped({"a/é.txt": "text " * 20, "b": "", "c/": ""}, zipfile.ZIP_DEFLATED)
PATCHES = st.binary(min_size=1, max_size=4) | st.sampled_from([b"\xff" * 4, bytes(4)])


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, len(VALID_ARCHIVE)), PATCHES), min_size=1, max_size=4))
def test_a_damaged_archive_is_refused_or_else_safe(patches):
    data = bytearray(VALID_ARCHIVE)
    for at, patch in patches:
        data[at : at + len(patch)] = patch
    try:
        files = unpacked(bytes(data))
    except BadArchive:
        return
    assert all({"", ".."}.isdisjoint(name.split("/")) for name in files)
    assert sum(map(len, files.values())) <= LIMITS.size


@pytest.mark.parametrize("name", ["./C:evil", ".\\C:\\evil"])
def test_a_drive_cannot_hide_behind_a_dot(name):
    with pytest.raises(BadArchive, match="absolute"):
        unpacked(zipped({name: "x"}))
