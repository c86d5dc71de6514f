"""The hub's log on stderr: one JSON object per line, or plain text.

The hub's own messages contain no secrets or user content. Exceptions and library messages may quote
their input, so only their fixed parts are logged.
"""

import contextlib
import errno
import logging
import os
import re
import sys
import threading
import time
import traceback
from contextvars import ContextVar
from types import TracebackType

import orjson

from roost_hub.core.settings import Settings

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_OURS = "roost_hub"
# A write to a pipe is atomic only up to 4,096 bytes. Longer lines from workers could interleave.
_MAX_TRACEBACK_LENGTH = 3000
_TRACEBACK = "Traceback (most recent call last):\n"
_USUAL_FIELDS = ("time", "level", "logger", "message", "pid", "exception")

logger = logging.getLogger(__name__)


class Log(logging.Handler):
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._encode = _as_json if settings.log_format == "json" else _as_text
        self._pid = os.getpid()
        self._second, self._second_text = 0, ""

    def emit(self, record: logging.LogRecord) -> None:
        fields: dict[str, object] = {}
        if current := request_id.get():
            fields["request_id"] = current
        if record.name.partition(".")[0] == _OURS:
            fields |= getattr(record, "fields", {})
        if record.exc_info and (error := record.exc_info[1]):
            fields["exception"] = _traceback(error)
        self.write(record.levelname.lower(), record.name, _message(record), fields)

    def write(self, level: str, source: str, message: str, fields: dict[str, object]) -> None:
        """Write a line directly. Creating a LogRecord would cost several times as much."""
        line = {"time": self._now(), "level": level, "logger": source, "message": message}
        data = self._encode({**line, "pid": self._pid, **fields})
        with contextlib.suppress(OSError):  # A failure to log must not fail a request.
            while data:
                data = data[os.write(2, data) :]

    def _now(self) -> str:
        second, milliseconds = divmod(time.time_ns() // 1_000_000, 1000)
        if second != self._second:
            self._second_text = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(second))
            self._second = second
        return f"{self._second_text}.{milliseconds:03}Z"


def set_up_logging(settings: Settings) -> None:
    """Leaves the handlers alone if the program that hosts the hub has set its own."""
    logging.basicConfig(handlers=[Log(settings)], level=logging.WARNING)
    # Only the hub's loggers get this level: libraries would log URLs and frames that hold secrets.
    logging.getLogger(_OURS).setLevel(settings.log_level.upper())


def capture_stray_output() -> None:
    """Log what Python would print by itself."""
    logging.captureWarnings(True)
    sys.excepthook = _log_uncaught
    threading.excepthook = lambda it: _log_uncaught(it.exc_type, it.exc_value, None)
    sys.unraisablehook = lambda it: _log_uncaught(it.exc_type, it.exc_value, None)


def _log_uncaught(
    kind: type[BaseException], error: BaseException | None, _: TracebackType | None
) -> None:
    logger.error("Uncaught %s", kind.__name__, exc_info=error)


def _message(record: logging.LogRecord) -> str:
    if record.name.partition(".")[0] == _OURS:
        with contextlib.suppress(TypeError, ValueError):
            return record.getMessage()
    text = record.msg if isinstance(record.msg, str) else type(record.msg).__name__
    if isinstance(record.args, tuple) and record.args:
        with contextlib.suppress(TypeError, ValueError):
            text %= tuple(each if isinstance(each, int | float) else "..." for each in record.args)
    text = text.strip().partition("\n")[0]
    # asyncio formats a callback's arguments into its message, so cut them off.
    return re.split(r"[(<]", text)[0].strip() if record.name == "asyncio" else text


def _traceback(error: BaseException) -> str:
    text = "".join(_describe(error, set()))
    if len(text) > _MAX_TRACEBACK_LENGTH:
        text = "  ...\n" + text[-_MAX_TRACEBACK_LENGTH:].partition("\n")[2]
    return _TRACEBACK + text.rstrip()


def _describe(error: BaseException, seen: set[int]) -> list[str]:
    """The error's causes, stack frames and type. Its message is left out."""
    seen.add(id(error))
    members = error.exceptions if isinstance(error, BaseExceptionGroup) else ()
    context = None if error.__suppress_context__ else error.__context__
    lines = []
    for cause in (error.__cause__ or context, *members):
        if cause is not None and id(cause) not in seen:
            lines += [*_describe(cause, seen), "Which led to:\n"]
    for frame in traceback.extract_tb(error.__traceback__):
        lines.append(f'  File "{frame.filename}", line {frame.lineno}, in {frame.name}\n')
        lines.append(f"    {frame.line}\n")
    kind = f"{type(error).__module__}.{type(error).__qualname__}".removeprefix("builtins.")
    code = errno.errorcode.get(error.errno or 0) if isinstance(error, OSError) else None
    return [*lines, f"{kind}: {code}\n" if code else f"{kind}\n"]


def _as_json(line: dict[str, object]) -> bytes:
    try:
        return orjson.dumps(line, option=orjson.OPT_APPEND_NEWLINE)
    except orjson.JSONEncodeError:  # A path that is not UTF-8.
        valid = {k: v.encode(errors="replace").decode() for k, v in line.items() if type(v) is str}
        return orjson.dumps(line | valid, option=orjson.OPT_APPEND_NEWLINE)


def _as_text(line: dict[str, object]) -> bytes:
    details = [f"{name}={value}" for name, value in line.items() if name not in _USUAL_FIELDS]
    text = " ".join([f"{line['time']} {str(line['level']).upper()} {line['message']}", *details])
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)
    return f"{text}\n{line.get('exception', '')}".strip().encode(errors="replace") + b"\n"
