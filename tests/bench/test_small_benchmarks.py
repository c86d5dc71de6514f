"""That each benchmark runs and reports. Its verdict is not a test's business."""

import re
import subprocess
import sys

import pytest


@pytest.mark.system
@pytest.mark.parametrize(
    ("command", "rows"),
    [
        ("bench.directory --agents 100 --requests 3", 6),
        ("bench.board --posts 500 --requests 3", 8),
        ("bench.records --calls 400 --requests 3", 6),
        ("bench.bulk --reply-mib 1 --calls 2 --file-mb 1 --idle-seconds 1 --rounds 1", 4),
        ("bench.sizing --calls 20", 2),
        ("bench.startup --rounds 1", 3),
        ("bench.inbox --sends 50 --rounds 1 --backlog 50 --polls 3", 3),
        ("bench.queue --small 20 --large 60 --rounds 1 --calls 30", 6),
    ],
)
def test_it_prints_a_row_for_each_figure(pytestconfig, command, rows):
    result = subprocess.run(
        [sys.executable, "-m", *command.split()],
        cwd=pytestconfig.rootpath,
        capture_output=True,
        text=True,
    )
    assert not result.stderr
    assert len(re.findall(r"\d\.\d+ +\|$", result.stdout, re.MULTILINE)) == rows
