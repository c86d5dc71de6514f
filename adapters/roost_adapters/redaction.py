"""Removes secrets from a reply as it streams.

A secret is recognised by its prefix, which is public and is sent at once. Only the text after a
prefix is held back, until it is clear whether that text is the rest of a secret. Ordinary text is
therefore never delayed, and the result does not depend on how the text was split into chunks.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from roost import Chunk

MARK = "[REDACTED]"

_MAX_PREFIX_LENGTH = 64
_MAX_BODY_LENGTH = 16_384
_MIN_KNOWN_SECRET_LENGTH = 12
_KNOWN_PREFIX_LENGTH = 4


class _Format(NamedTuple):
    prefix: re.Pattern[str]
    body: re.Pattern[str]
    """Matches the longest text that could belong to the secret, and every prefix of that text."""
    secret: re.Pattern[str]
    """Matches the parts of the body to redact."""


def _format(prefix: str, body_characters: str, min_body_length: int) -> _Format:
    body = re.compile(f"[{body_characters}]{{0,{_MAX_BODY_LENGTH}}}", re.ASCII)
    return _Format(re.compile(prefix), body, re.compile(f"(?s).{{{min_body_length},}}"))


def _at_word_start(prefixes: str) -> str:
    """Match a prefix at the start of a word, or after an escaped newline or tab in JSON text."""
    return rf"(?:(?<![A-Za-z0-9])|(?<=\\[nt]))(?:{prefixes})"


_ROOST = "ah_|sb_|ct_|bt_|mb_"
_MODEL_VENDORS = r"sk-|xai-|gsk_|hf_|AIza|1//0"
_CODE_HOSTS = "gh[pousr]_|github_pat_|npm_|pypi-"
_FORMATS = (
    _Format(  # The key's lines may be numbered, quoted or escaped.
        re.compile("-----BEGIN [A-Z ]{0,20}PRIVATE KEY(?: BLOCK)?-----"),
        re.compile(f"(?s)(?:(?!-----END).){{0,{_MAX_BODY_LENGTH}}}"),
        re.compile(r"(?<!\\)[A-Za-z0-9+/=]{20,}"),
    ),
    _format(_at_word_start(r"eyJ|ya29\."), r"\w.-", 30),  # A JWT, or Google's access token.
    _format(_at_word_start(f"{_ROOST}|{_MODEL_VENDORS}|{_CODE_HOSTS}"), r"\w-", 30),
    _format(_at_word_start("glpat-|xox[abeprs]-|xapp-|[sr]k_live_|whsec_|GOCSPX-"), r"\w-", 20),
    _format(_at_word_start("AKIA|ASIA"), "A-Z0-9", 16),
    _format(r"(?i)secret_?access_?key[\"']? ?[=:] ?[\"']?(?![ \"'])", r"\w+/", 40),
)


def _format_of(secret: str) -> _Format:
    prefix, body = secret[:_KNOWN_PREFIX_LENGTH], secret[_KNOWN_PREFIX_LENGTH:]
    return _format(re.escape(prefix), re.escape("".join(sorted(set(body)))), len(body))


class _Filter:
    def __init__(self, secret_format: _Format) -> None:
        self._format = secret_format
        self._emitted = ""
        self._held = ""

    def feed(self, text: str, *, last: bool) -> str:
        prefix, body, secret = self._format
        buffer, position, pieces = self._emitted + self._held + text, len(self._emitted), []
        hold_from = len(buffer)
        for found in prefix.finditer(buffer):
            if (start := found.end()) < position or not (rest := body.match(buffer, start)):
                continue
            if rest.end() == len(buffer) and not last:
                hold_from = start
                break
            if secret.search(rest[0]):
                pieces += [buffer[position:start], secret.sub(MARK, rest[0])]
                position = rest.end()
        self._emitted = "" if last else buffer[max(0, hold_from - _MAX_PREFIX_LENGTH) : hold_from]
        self._held = buffer[hold_from:]
        return "".join([*pieces, buffer[position:hold_from]])


class Redactor:
    """Redacts one reply. `known` lists secret values to redact whatever their format."""

    def __init__(self, known: Iterable[str] = ()) -> None:
        exact = [_format_of(each) for each in known if len(each) >= _MIN_KNOWN_SECRET_LENGTH]
        self._formats = [*_FORMATS, *exact]
        self._filters = [_Filter(each) for each in self._formats]
        self._last_chunk = Chunk("")

    def feed(self, piece: str | Chunk) -> list[Chunk]:
        chunk = Chunk(piece) if isinstance(piece, str) else piece
        same_stream = _stream_key(chunk) == _stream_key(self._last_chunk)
        ready = [] if same_stream else self.flush()
        if chunk.is_reset and self._last_chunk.is_text:
            ready = []  # What was held may be most of a secret, and is withdrawn anyway.
        self._last_chunk = chunk = msgspec.structs.replace(
            chunk, tool_name=chunk.tool_name and self.redact(chunk.tool_name)
        )
        delta = _apply_filters(self._filters, chunk.delta, last=False)
        if delta or not chunk.delta:
            ready.append(msgspec.structs.replace(chunk, delta=delta))
        return ready

    def flush(self) -> list[Chunk]:
        held = _apply_filters(self._filters, "", last=True)
        return [msgspec.structs.replace(self._last_chunk, delta=held)] if held else []

    def redact(self, text: str) -> str:
        """Redact a complete string that is not part of the stream, such as an error message."""
        return _apply_filters(map(_Filter, self._formats), text, last=True)

    def redact_json(self, value: object, key: str = "") -> object:
        """Redact each string in a JSON value, keys included. `key` is the value's own key."""
        match value:
            case str():
                # Some secrets are recognised only by the name in front of them.
                label = f"{key}: "
                return self.redact(label + value).removeprefix(label)
            case list():
                return [self.redact_json(each, key) for each in value]
            case dict():
                fields = ((self.redact(name), each) for name, each in value.items())
                return {name: self.redact_json(each, name) for name, each in fields}
        return value


def _stream_key(chunk: Chunk) -> tuple[str, str | None]:
    return chunk.kind or "text", chunk.tool_call_id


def _apply_filters(filters: Iterable[_Filter], text: str, *, last: bool) -> str:
    for each in filters:
        text = each.feed(text, last=last)
    return text
