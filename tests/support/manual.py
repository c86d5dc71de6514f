"""The README and the pages under docs/, as a reader sees them."""

import functools
import re
from pathlib import Path
from typing import NamedTuple

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
INDEX = ROOT / "docs/README.md"
PAGES = [README, *sorted(INDEX.parent.rglob("*.md"))]

_parse = functools.cache(MarkdownIt().enable("table").parse)


class Block(NamedTuple):
    language: str
    text: str
    is_exempt: bool


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(markdown):
    found, above = [], ""
    for token in _parse(markdown):
        if token.type in ("fence", "code_block"):
            is_exempt = bool(re.fullmatch(r"<!-- not run: needs .+ -->\n", above))
            found.append(Block(token.info, token.content, is_exempt))
        above = token.content if token.type == "html_block" else ""
    return found


def links(markdown):
    spans = [span for token in _parse(markdown) for span in token.children or ()]
    return [span.attrs[name] for span in spans for name in ("href", "src") if name in span.attrs]


def anchors(markdown):
    """As GitHub makes them from the headings."""
    tokens, found = _parse(markdown), []
    for index, token in enumerate(tokens):
        if token.type == "heading_open":
            title = "".join(span.content for span in tokens[index + 1].children)
            found.append(re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-"))
    return {
        f"{anchor}-{repeats}" if (repeats := found[:index].count(anchor)) else anchor
        for index, anchor in enumerate(found)
    }
