"""This platform's sandbox. There is no falling back to none."""

import asyncio
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from roost import ConfigError
from roost.config import home
from roost_adapters.sandbox import bubblewrap, seatbelt
from roost_adapters.sandbox.access import Access

_KIND = seatbelt if sys.platform == "darwin" else bubblewrap


def confined(command: Sequence[str], access: Access) -> list[str]:
    if not (program := shutil.which(_KIND.PROGRAM)):
        raise _unavailable(f"{_KIND.PROGRAM} is not on PATH")
    return [program, *_KIND.arguments(access), *command]


async def check_sandbox() -> None:
    trial = await asyncio.create_subprocess_exec(
        *confined(["/bin/sh", "-c", ""], Access(Path("/"), (), (), (), home())),
        stdin=asyncio.subprocess.DEVNULL,
        stderr=asyncio.subprocess.PIPE,
    )
    _, complaint = await trial.communicate()
    if trial.returncode:
        raise _unavailable(complaint.decode(errors="replace").strip())


def _unavailable(cause: str) -> ConfigError:
    return ConfigError(
        f"The sandbox is unavailable ({cause}). {_KIND.HOW_TO_GET_IT}, or pass --no-sandbox"
    )
