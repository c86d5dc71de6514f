import pytest
from hypothesis import given
from hypothesis import strategies as st

from roost import Chunk
from roost_adapters.redaction import MARK, Redactor

BODY = "Q7" * 24
KEY_START = "-----BEGIN OPENSSH " + "PRIVATE KEY-----"
PREFIXES = [
    *("ah_", "sb_", "ct_", "mb_", "sk-", "AIza", "ghp_", "github_pat_", "xoxb-", "AKIA", "eyJ"),
    *("aws_secret_access_key = ", "ya29.", '"SecretAccessKey": "', KEY_START),
]
KNOWN = "a known secret, 100%"


def streamed(pieces):
    redactor = Redactor([KNOWN, "short"])
    chunks = [chunk for piece in pieces for chunk in redactor.feed(piece)]
    return "".join(chunk.delta for chunk in [*chunks, *redactor.flush()])


@pytest.mark.parametrize("prefix", PREFIXES)
def test_a_secret_is_redacted_wherever_it_is_cut(prefix):
    text, expected = (
        f'key: "{prefix}{BODY}"; {prefix}{BODY}',
        f'key: "{prefix}{MARK}"; {prefix}{MARK}',
    )
    assert streamed(text) == expected
    assert {streamed([text[:cut], text[cut:]]) for cut in range(len(text))} == {expected}


def test_a_private_key_is_redacted_however_its_lines_are_shown():
    for newline in ("\n", "\r\n", "\\n", "\nkey.txt:2:", '" + "'):
        lines = ["x", KEY_START, "Proc-Type: 4,ENCRYPTED", BODY, BODY + "+/=", "-----END"]
        assert streamed(newline.join(lines)) == newline.join([*lines[:3], MARK, MARK, lines[-1]])
        assert BODY not in streamed(f"first{newline}ah_{BODY}")


def test_a_known_value_is_redacted_whatever_its_format():
    assert streamed(f"[{KNOWN}] short") == f"[a kn{MARK}] short"


def test_ordinary_text_is_never_held_back():
    redactor = Redactor()
    for character in "She asks: is the task-list-of-a-very-long-name-indeed-yes at ASK? -----\n":
        assert redactor.feed(character) == [Chunk(character)]


def test_what_only_starts_like_a_secret_comes_through():
    text = f"sk-learn, ah_ha, ASIA, {KEY_START} starts a key in the usual form of one and ct_"
    assert streamed(text) == text


def test_held_text_keeps_its_kind_and_its_place():
    redactor = Redactor()
    pieces = [Chunk("sk-lea", "thinking"), Chunk("", "tool_start", f"ah_{BODY}", "1"), "rn"]
    assert [chunk for piece in pieces for chunk in redactor.feed(piece)] == [
        Chunk("sk-", "thinking"),
        Chunk("lea", "thinking"),
        Chunk("", "tool_start", f"ah_{MARK}", "1"),
        Chunk("rn"),
    ]


@given(
    st.lists(st.sampled_from([*PREFIXES, BODY, BODY[:9], KNOWN, " ", "\\n", "-", "é"])).map(
        "".join
    ),
    st.integers(1, 90),
)
def test_the_result_does_not_depend_on_the_chunks(text, size):
    pieces = [text[start : start + size] for start in range(0, len(text), size)]
    assert streamed(pieces) == streamed([text])
