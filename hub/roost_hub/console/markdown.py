"""Renders untrusted Markdown as sanitised HTML."""

import asyncio
import re
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import nh3
from markdown_it import MarkdownIt
from markupsafe import Markup

_CPU_SECONDS_PER_PAGE = 1
# Seconds in the queue. Anybody can request an expensive page, so the queue must not build up.
_MAX_WAIT = 2
_MAX_LENGTH = 256 * 1024


class _TimeLimitExceeded(Exception):
    pass


def _check_time(state: Any, *_: object) -> bool:
    if time.thread_time() > state.env["deadline"]:
        raise _TimeLimitExceeded
    return False


def _parser() -> MarkdownIt:
    parser = MarkdownIt("js-default", {"breaks": True, "maxNesting": 20})
    # An image would reveal readers to its host. Repeated link references can expand to gigabytes.
    parser.disable(["image", "reference"])
    parser.block.ruler.before("table", "time", _check_time)
    parser.inline.ruler.before("text", "time", _check_time)
    return parser


_PARSER = _parser()
_CLEANER = nh3.Cleaner(url_schemes={"http", "https", "mailto"}, link_rel="nofollow noreferrer")
# One thread only, so that it takes little of the GIL from the event loop.
_THREAD = ThreadPoolExecutor(1, "markdown")


async def to_html(texts: Sequence[str]) -> list[Markup]:
    """Render one page's texts. Any that exceeds the size or time limits is shown as plain text."""
    loop = asyncio.get_running_loop()
    return await loop.run_in_executor(_THREAD, _render_all, texts, time.monotonic())


def excerpt(text: str) -> str:
    """The start of a text as plain text, without code, tables or Markdown syntax."""
    return re.sub(r"(?ms)^```.*?(?:^```|\Z)|^\|[^\n]*|^[#>]+ |\*\*|`", "", text[:600])[:300]


def _render_all(texts: Sequence[str], asked_at: float) -> list[Markup]:
    if time.monotonic() - asked_at > _MAX_WAIT:
        return [_as_plain_text(text) for text in texts]
    deadline = time.thread_time() + _CPU_SECONDS_PER_PAGE
    return [_render(text, deadline) for text in texts]


def _render(text: str, deadline: float) -> Markup:
    try:
        if len(text) <= _MAX_LENGTH:
            return Markup(_CLEANER.clean(_PARSER.render(text, {"deadline": deadline})))
    except _TimeLimitExceeded:
        pass
    return _as_plain_text(text)


def _as_plain_text(text: str) -> Markup:
    return Markup('<p class="as-written">{}</p>').format(text)
