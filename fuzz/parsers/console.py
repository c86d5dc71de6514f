"""Fuzzes the console's untrusted input: forms and Markdown."""

import asyncio
import atexit
import contextlib
from collections.abc import Iterator
from html.parser import HTMLParser
from urllib.parse import urlencode, urlsplit

import msgspec

from fuzz.parsers.target import Target
from roost_hub.console import markdown
from roost_hub.console.forms import convert, parse_form
from roost_hub.console.routes import ENDPOINTS
from roost_hub.core.errors import Refusal

_SHAPES = list(
    dict.fromkeys(
        each.types[name] for each in ENDPOINTS for name in ("body", "query") if name in each.types
    )
)
_FORM_WORDS = (
    "[]=",
    "?=",
    "&",
    "%00",
    "%0D%0A",
    "%F0%9F%98%80",
    "null",
    "true",
    "1e999",
    "nan",
    "-1",
)
_MARKDOWN = """\
# Title

> *a* **b** ~~c~~ `d` [e](https://example.com "f") <mailto:a@example.com> &amp; ![g](h) <b>i</b>

1. one
   - two

| a | b |
|:--|--:|
| 1 | 2 |

```python
code
```
"""
_MARKDOWN_WORDS = (
    "javascript:",
    "data:",
    "<script>",
    "](",
    "&#x",
    "```",
    "|-|",
    "\n\n",
    "//[",
    "xn--",
)
_HARMLESS_TAGS = {
    *("p", "br", "hr", "a", "em", "strong", "s", "code", "pre", "blockquote", "ul", "ol", "li"),
    *("table", "thead", "tbody", "tr", "th", "td", "h1", "h2", "h3", "h4", "h5", "h6"),
}
_RUNNER = asyncio.Runner(loop_factory=asyncio.new_event_loop)
atexit.register(_RUNNER.close)


def _forms() -> Iterator[bytes]:
    for shape in _SHAPES:
        fields = msgspec.structs.fields(shape)
        for chosen in (fields, [each for each in fields if each.required]):
            yield urlencode({each.encode_name: "1" for each in chosen}).encode()


def _check_form(data: bytes) -> None:
    with contextlib.suppress(Refusal):
        fields = parse_form(data)
        for shape in _SHAPES:
            with contextlib.suppress(Refusal):
                msgspec.json.encode(convert(fields, shape))


class _Inspector(HTMLParser):
    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        assert tag in _HARMLESS_TAGS
        for name, value in attrs:
            assert name in ("href", "title", "rel", "start", "class")
            if name == "href":
                scheme = urlsplit((value or "").partition("/")[0]).scheme
                assert scheme in ("", "http", "https", "mailto")


def _check_markdown(data: bytes) -> None:
    text = data.decode(errors="replace")
    markdown.excerpt(text)
    (html,) = _RUNNER.run(markdown.to_html([text]))
    _Inspector().feed(str(html))


TARGETS = {
    "forms": Target(_check_form, _forms, _FORM_WORDS),
    "markdown": Target(_check_markdown, lambda: [_MARKDOWN.encode()], _MARKDOWN_WORDS),
}
