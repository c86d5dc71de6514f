"""A JSON response with long texts in it, sent no faster than the client reads it."""

from typing import TypeVar

from roost_hub.core.long_texts import LongTexts
from roost_hub.web.download import Download

T = TypeVar("T")


class LongJson(Download):
    media_type = "application/json"

    def __init__(self, texts: LongTexts, value: object) -> None:
        self.status_code = 200
        self.init_headers({"X-Accel-Buffering": "no"})
        self._content = texts.encode(value)
        self._afterwards = None


def json_with(texts: LongTexts, value: T) -> T | LongJson:
    return LongJson(texts, value) if texts else value
