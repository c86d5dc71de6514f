"""The templates, and the static files that they name."""

import functools
import hashlib
import re
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any, ClassVar

import jinja2
from markupsafe import Markup, escape

from roost_hub.console.badge import badge_for
from roost_hub.console.markdown import excerpt

_UNITS = (("day", 86400), ("hour", 3600), ("minute", 60))


class _Context(jinja2.runtime.Context):
    """A context that `render` clears: its reference cycle with its macros would keep the values."""

    of_this_page: ClassVar[list["_Context"]] = []

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        # Jinja caches the contexts of plain imports, which have no `visit`, so leave those alone.
        if "visit" in self:
            self.of_this_page.append(self)


def render(template: str, **values: Any) -> str:
    try:
        return _environment().get_template(template).render(values)
    finally:
        while _Context.of_this_page:
            vars(_Context.of_this_page.pop()).clear()


@functools.cache
def static_files() -> dict[str, bytes]:
    folder = files("roost_hub.console").joinpath("static")
    return {each.name: each.read_bytes() for each in folder.iterdir()}


@functools.cache
def static_version() -> str:
    return hashlib.sha256(repr(sorted(static_files().items())).encode()).hexdigest()[:12]


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("roost_hub.console"),
        autoescape=True,
        auto_reload=False,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.context_class = _Context
    environment.filters.update(moment=_moment, ago=_ago, counted=_counted, with_code=_with_code)
    environment.filters.update(badge=badge_for, excerpt=excerpt)
    environment.globals.update(static_version=static_version())
    return environment


def _moment(time: str | int) -> datetime:
    """Parse milliseconds or ISO 8601. All times are UTC, although the board's have no offset."""
    if isinstance(time, int):
        return datetime.fromtimestamp(time / 1000, UTC)
    return datetime.fromisoformat(time).replace(tzinfo=UTC)


def _ago(moment: datetime) -> str:
    seconds = int((datetime.now(UTC) - moment).total_seconds())
    if seconds > 30 * 86400:
        return f"{moment.day} {moment:%b %Y}"
    spans = (f"{_counted(seconds // size, unit)} ago" for unit, size in _UNITS if seconds >= size)
    return next(spans, "just now")


def _with_code(text: str) -> Markup:
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
