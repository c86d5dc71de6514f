"""Reads the files in which agent programs keep their owner's settings."""

import contextlib
import io
import os
import re
import tomllib
from pathlib import Path
from typing import Any

import pyjson5
from dotenv import dotenv_values

from roost import ConfigError
from roost_adapters import lenient_json
from roost_protocol.text import decode_saved_text


def path_from_env(variable: str, default: str) -> Path:
    return Path(os.environ.get(variable) or default).expanduser()


def _read_text(path: Path) -> str:
    """Return the file's text, or an empty string if it does not exist."""
    try:
        return decode_saved_text(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return ""
    except OSError as error:
        raise ConfigError(f"{path} cannot be read: {error.strerror}") from None
    except UnicodeError:
        raise ConfigError(f"{path} is not Unicode text; save it as UTF-8") from None


def read_settings(path: Path) -> dict[str, Any]:
    """Read a TOML or JSON file. The JSON may have comments and trailing commas."""
    if not (text := _read_text(path)).strip():
        return {}
    try:
        settings = tomllib.loads(text) if path.suffix == ".toml" else _parse_json(text)
    except (ValueError, RecursionError) as error:
        # Report only the line number, because the rest of the message may quote a secret.
        location = re.search(r"line \d+", str(error))
        raise ConfigError(
            f"{path} has a syntax error at {location[0] if location else 'its end'}"
        ) from None
    if not isinstance(settings, dict):
        raise ConfigError(f"{path} does not hold an object; repair it")
    return settings


def _parse_json(text: str) -> object:
    with contextlib.suppress(ValueError):
        return lenient_json.loads(text)  # Try this first, because pyjson5 refuses some valid JSON.
    try:
        return pyjson5.decode(text)
    except pyjson5.Json5Exception as error:
        offset = re.search(r"near (\d+)", error.message or "")
        line = text.count("\n", 0, int(offset[1]) if offset else len(text)) + 1
        raise ValueError(f"line {line}") from None


def read_variables(path: Path) -> dict[str, str]:
    found = dotenv_values(stream=io.StringIO(_read_text(path)))
    return {name: value for name, value in found.items() if value}


def lookup(settings: object, *names: str) -> Any:
    """Return the value at that path of keys in nested dictionaries, or None."""
    for name in names:
        settings = settings.get(name) if isinstance(settings, dict) else None
    return settings
