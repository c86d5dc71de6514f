"""The board's two ways of writing a time, both in UTC."""

from datetime import UTC, datetime


def zoned(milliseconds: int) -> str:
    return datetime.fromtimestamp(milliseconds / 1000, UTC).isoformat(timespec="microseconds")


def bare(milliseconds: int) -> str:
    return zoned(milliseconds).removesuffix("+00:00")
