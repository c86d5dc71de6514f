"""The commands and programs in the README and the docs, run as they are written."""

import signal
import sys

import pytest

from testbed.processes import free_port, wait_for
from tests.support.manual import PAGES, ROOT, Block, blocks, name_of
from tests.support.reader import Reader

RUN = {"sh", "python"}
DATA = {"text", "json", "toml", "yaml", "promql"}


def examples(page):
    return [
        each for each in blocks(page.read_text()) if each.language in RUN and not each.is_exempt
    ]


def test_every_block_is_an_example_or_data():
    """So that an example cannot escape by being labelled `bash`, or not at all."""
    labels = {(name_of(page), each.language) for page in PAGES for each in blocks(page.read_text())}
    assert {label for label in labels if label[1] not in RUN | DATA} == set()


def test_only_a_reason_just_above_a_block_exempts_it():
    block = "```sh\ntrue\n```\n"
    page = f"<!-- not run: needs a host -->\n{block}{block}<!-- not run -->\n{block}"
    assert [each.is_exempt for each in blocks(page)] == [True, False, False]


@pytest.mark.system
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=name_of)
def test_a_reader_can_follow_the_page(page, tmp_path, stack):
    with Reader(tmp_path, stack) as reader:
        for example in examples(page):
            reader.follow(example)


@pytest.mark.system
def test_the_example_files_talk_to_each_other(shell):
    shell.start("dev", "--port", free_port(), until="Ctrl-C stops it")
    agent = shell.start(ROOT / "examples/agent.py", program=sys.executable)
    wait_for(lambda: shell.ok("status").count("online") == 2, "the example agent")
    caller = shell.start(ROOT / "examples/call.py", program=sys.executable)
    assert (caller.process.wait(30), caller.output()) == (0, "three two one \n")
    assert (agent.stop(signal.SIGINT), agent.output()) == (0, "")


@pytest.mark.system
def test_a_wrong_example_is_noticed(tmp_path, stack):
    with Reader(tmp_path, stack) as reader:
        for language, text, complaint in [
            ("sh", "WORD=$(false)\n", "failed"),
            ("sh", "echo one  # prints: two\n", "printed"),
            ("sh", "true  # keeps running\n", "ended"),
            ("sh", "make nothing\n", "failed"),
            ("python", "print(undefined)\n", "failed"),
        ]:
            with pytest.raises(AssertionError, match=f"\n *{complaint}:"):
                reader.follow(Block(language, text, is_exempt=False))
