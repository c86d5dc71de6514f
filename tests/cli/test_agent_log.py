import logging

import pytest

from roost_cli.local import log_rotation
from roost_cli.local.agent_log import TIMESTAMP, LogReader, LogWriter, log_files, open_log


@pytest.fixture(autouse=True)
def small_logs(tmp_path, monkeypatch):
    monkeypatch.setenv("ROOST_HOME", str(tmp_path))
    monkeypatch.setattr(log_rotation, "ROTATE_AT_BYTES", 100)


def log(*numbers):
    for number in numbers:
        LogWriter("a", capture_output=False).emit(logging.makeLogRecord({"msg": number}))


def numbers_in(lines):
    return [int(TIMESTAMP.sub("", line)) for line in lines]


def test_a_log_stays_small_and_private(tmp_path):
    log(*range(100))
    assert sorted((tmp_path / "logs").iterdir()) == log_files("a")
    for path in log_files("a"):
        assert path.stat().st_size < 130
        assert path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("count", [0, 1, 2, 3, 7, 12, 50])
def test_the_last_lines_reach_into_older_files(count):
    log(*range(12))
    with LogReader("a") as reader:
        assert numbers_in(reader.last_lines(count)) == list(range(max(0, 12 - count), 12))
        assert reader.new_lines() == []


def test_a_reader_misses_and_repeats_nothing_through_rotations():
    with LogReader("a") as reader:
        seen = reader.last_lines(10)
        for number in range(0, 60, 3):
            log(number, number + 1, number + 2)
            seen += reader.new_lines()
    assert numbers_in(seen) == list(range(60))


def test_a_line_that_is_written_bytewise_arrives_whole():
    with LogReader("a") as reader, open_log("a") as file:
        seen = []
        for byte in "café\u2028€\nrest".encode():
            file.write(bytes([byte]))
            file.flush()
            seen += reader.new_lines()
        assert (seen, reader.unfinished_line()) == (["café\u2028€"], "rest")


def test_a_reader_goes_on_after_the_log_was_emptied():
    log(1, 2)
    with LogReader("a") as reader:
        reader.last_lines(10)
        log_files("a")[0].write_text("")
        log(3)
        assert numbers_in(reader.new_lines()) == [3]
