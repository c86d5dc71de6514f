"""Takes secrets out of a reply as it streams.

A secret is known by its first few characters, which are public and go out at once. Only what
follows them is held back, until it is clear whether it is the rest of a secret. So ordinary text
never waits, and the result is the same however the text was cut into chunks.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from roost import Chunk

MARK = "[REDACTED]"

_LONGEST_LEAD = 64
_LONGEST_BODY = 16_384
_SHORTEST_KNOWN_SECRET = 12
_KNOWN_LEAD = 4


class _Format(NamedTuple):
    lead: re.Pattern[str]
    body: re.Pattern[str]
    """As far as a secret can reach. It matches every beginning of what it matches."""
    secret: re.Pattern[str]
    """What to take out of the body."""


def _format(lead: str, body_characters: str, shortest_body: int) -> _Format:
    body = re.compile(f"[{body_characters}]{{0,{_LONGEST_BODY}}}", re.ASCII)
    return _Format(re.compile(lead), body, re.compile(f"(?s).{{{shortest_body},}}"))


def _word(leads: str) -> str:
    """Not the middle of a word, though in JSON text it may follow an escaped line break."""
    return rf"(?:(?<![A-Za-z0-9])|(?<=\\[nt]))(?:{leads})"


_ROOST = "ah_|sb_|ct_|bt_|mb_"
_MODEL_VENDORS = r"sk-|xai-|gsk_|hf_|AIza|1//0"
_CODE_HOSTS = "gh[pousr]_|github_pat_|npm_|pypi-"
_FORMATS = (
    _Format(  # Its lines may come numbered, quoted or escaped.
        re.compile("-----BEGIN [A-Z ]{0,20}PRIVATE KEY(?: BLOCK)?-----"),
        re.compile(f"(?s)(?:(?!-----END).){{0,{_LONGEST_BODY}}}"),
        re.compile(r"(?<!\\)[A-Za-z0-9+/=]{20,}"),
    ),
    _format(_word(r"eyJ|ya29\."), r"\w.-", 30),  # A JWT, or Google's access token.
    _format(_word(f"{_ROOST}|{_MODEL_VENDORS}|{_CODE_HOSTS}"), r"\w-", 30),
    _format(_word("glpat-|xox[abeprs]-|xapp-|[sr]k_live_|whsec_|GOCSPX-"), r"\w-", 20),
    _format(_word("AKIA|ASIA"), "A-Z0-9", 16),
    _format(r"(?i)secret_?access_?key[\"']? ?[=:] ?[\"']?(?![ \"'])", r"\w+/", 40),
)


def _format_of(secret: str) -> _Format:
    lead, body = secret[:_KNOWN_LEAD], secret[_KNOWN_LEAD:]
    return _format(re.escape(lead), re.escape("".join(sorted(set(body)))), len(body))


class _Filter:
    def __init__(self, secret_format: _Format) -> None:
        self._format = secret_format
        self._passed = ""
        self._held = ""

    def feed(self, text: str, *, last: bool) -> str:
        lead, body, secret = self._format
        buffer, position, pieces = self._passed + self._held + text, len(self._passed), []
        hold_from = len(buffer)
        for found in lead.finditer(buffer):
            if (start := found.end()) < position or not (rest := body.match(buffer, start)):
                continue
            if rest.end() == len(buffer) and not last:
                hold_from = start
                break
            if secret.search(rest[0]):
                pieces += [buffer[position:start], secret.sub(MARK, rest[0])]
                position = rest.end()
        self._passed = "" if last else buffer[max(0, hold_from - _LONGEST_LEAD) : hold_from]
        self._held = buffer[hold_from:]
        return "".join([*pieces, buffer[position:hold_from]])


class Redactor:
    """For one reply. `known` are secrets that may be in no known format."""

    def __init__(self, known: Iterable[str] = ()) -> None:
        exact = [_format_of(each) for each in known if len(each) >= _SHORTEST_KNOWN_SECRET]
        self._formats = [*_FORMATS, *exact]
        self._filters = [_Filter(each) for each in self._formats]
        self._run = Chunk("")

    def feed(self, piece: str | Chunk) -> list[Chunk]:
        chunk = Chunk(piece) if isinstance(piece, str) else piece
        same_run = _run_of(chunk) == _run_of(self._run)
        ready = [] if same_run else self.flush()
        self._run = chunk = msgspec.structs.replace(
            chunk, tool_name=chunk.tool_name and self.whole(chunk.tool_name)
        )
        delta = _through(self._filters, chunk.delta, last=False)
        if delta or not chunk.delta:
            ready.append(msgspec.structs.replace(chunk, delta=delta))
        return ready

    def flush(self) -> list[Chunk]:
        held = _through(self._filters, "", last=True)
        return [msgspec.structs.replace(self._run, delta=held)] if held else []

    def whole(self, text: str) -> str:
        """For text that is no part of the stream."""
        return _through(map(_Filter, self._formats), text, last=True)


def _run_of(chunk: Chunk) -> tuple[str, str | None]:
    return chunk.kind or "text", chunk.tool_call_id


def _through(filters: Iterable[_Filter], text: str, *, last: bool) -> str:
    for each in filters:
        text = each.feed(text, last=last)
    return text
