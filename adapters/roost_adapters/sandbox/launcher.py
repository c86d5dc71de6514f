"""Selects this platform's sandbox. If it is unavailable, the program is not run."""

import asyncio
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from roost import ConfigError
from roost.config import home
from roost_adapters.sandbox import bubblewrap, seatbelt
from roost_adapters.sandbox.access import Access

_BACKEND = seatbelt if sys.platform == "darwin" else bubblewrap


def confined(command: Sequence[str], access: Access) -> list[str]:
    if not (program := shutil.which(_BACKEND.PROGRAM)):
        raise _unavailable(f"{_BACKEND.PROGRAM} is not on PATH")
    return [program, *_BACKEND.arguments(access), *command]


async def check_sandbox() -> None:
    probe = await asyncio.create_subprocess_exec(
        *confined(["/bin/sh", "-c", ""], Access(Path("/"), (), (), (), home())),
        stdin=asyncio.subprocess.DEVNULL,
        stderr=asyncio.subprocess.PIPE,
    )
    _, stderr = await probe.communicate()
    if probe.returncode:
        raise _unavailable(stderr.decode(errors="replace").strip())


def _unavailable(cause: str) -> ConfigError:
    return ConfigError(
        f"The sandbox is unavailable ({cause}). {_BACKEND.INSTALL_HINT}, or pass --no-sandbox"
    )
