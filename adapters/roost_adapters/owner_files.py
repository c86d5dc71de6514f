"""Reading the files in which agent programs keep their owner's settings."""

import io
import os
import tomllib
from pathlib import Path
from typing import Any

import pyjson5
from dotenv import dotenv_values

from roost import ConfigError
from roost_protocol.text import decode_saved_text


def folder(variable: str, default: str) -> Path:
    return Path(os.environ.get(variable) or default).expanduser()


def _read_text(path: Path) -> str:
    """Empty if there is no such file."""
    try:
        return decode_saved_text(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return ""
    except (OSError, UnicodeError) as error:
        raise ConfigError(f"{path} cannot be read ({type(error).__name__}); repair it") from None


def read_settings(path: Path) -> dict[str, Any]:
    """TOML, or JSON as people edit it: with comments and trailing commas."""
    if not (text := _read_text(path)).strip():
        return {}
    try:
        settings = tomllib.loads(text) if path.suffix == ".toml" else pyjson5.decode(text)
    except (tomllib.TOMLDecodeError, pyjson5.Json5Exception):
        settings = None  # The parser's message may quote a secret.
    if not isinstance(settings, dict):
        raise ConfigError(f"{path} is not a valid {path.suffix[1:].upper()} object; repair it")
    return settings


def read_variables(path: Path) -> dict[str, str]:
    found = dotenv_values(stream=io.StringIO(_read_text(path)))
    return {name: value for name, value in found.items() if value}


def at(settings: object, *names: str) -> Any:
    """What is nested under those names, or None."""
    for name in names:
        settings = settings.get(name) if isinstance(settings, dict) else None
    return settings
