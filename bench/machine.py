"""The hardware and the versions that a result was measured on."""

import importlib.metadata
import platform
import re
import subprocess
from pathlib import Path

import psutil

from testbed.stores import VALKEY

_PACKAGES = ("roost", "uvicorn", "uvloop", "websockets", "httptools")


def describe_hardware() -> dict[str, str]:
    model = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    return {
        "cpu": model[1] if model else platform.machine(),
        "cores": str(psutil.cpu_count()),
        "memory": f"{psutil.virtual_memory().total / 2**30:.0f} GiB",
        "kernel": f"{platform.system()} {platform.release()}",
    }


def describe_versions(nginx: str | None) -> dict[str, str]:
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    versions["commit"] = _ask("git", "-C", str(Path(__file__).parent), "describe", "--always")
    versions["python"] = platform.python_version()
    versions["valkey"] = _version_in(_ask(VALKEY, "--version"))
    if nginx:
        versions["nginx"] = _version_in(_ask(nginx, "-v"))
        versions["nchan"] = _version_in(_ask("dpkg-query", "--show", "libnginx-mod-nchan"))
    return versions


def _ask(*command: str) -> str:
    try:
        answer = subprocess.run(command, capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return "unknown"
    return (answer.stdout or answer.stderr).strip()


def _version_in(text: str) -> str:
    version = re.search(r"\d+(\.\d+)+", text)
    return version[0] if version else "unknown"
