"""An earlier release of Roost, installed from its commit. It needs git and a package index."""

import io
import shlex
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

from filelock import FileLock

from testbed.processes import clean_environment

COMMITS = {"0.1.0": "1a4dd7fc9a50f3f04209e4da2b9bd90f45795d5c"}
_REPOSITORY = Path(__file__).parents[1]


class Release:
    """Has a virtual environment of its own below `cache`, which later runs use again.

    That borrows each dependency that this environment has in the version that the release pins.
    """

    def __init__(self, version: str, cache: Path) -> None:
        self.version = version
        self._commit = COMMITS[version]
        self._directory = cache / self._commit
        self._venv = self._directory / "venv"
        self.source = self._directory / "source"
        self.python = self._directory / "python"
        self.roost = self._directory / "roost"

    def install(self) -> None:
        """Does nothing if it is installed already. Several processes may call it at once."""
        stamp = self._directory / "installed"
        borrowed = f"{sys.prefix}\n{sys.version}\n{(_REPOSITORY / 'constraints.txt').read_text()}"
        with FileLock(self._directory.with_suffix(".lock")):
            if stamp.exists() and stamp.read_text() == borrowed:
                return
            shutil.rmtree(self._directory, ignore_errors=True)
            self._extract()
            self._create_environment()
            self._install_package()
            stamp.write_text(borrowed)

    def _extract(self) -> None:
        archive = _run(
            ["git", "-C", _REPOSITORY, "archive", "--format=zip", self._commit],
            f"Roost {self.version} is commit {self._commit[:7]}, so these tests need the "
            "repository's history. In a shallow clone, run `git fetch --unshallow`",
        )
        with zipfile.ZipFile(io.BytesIO(archive)) as files:
            files.extractall(self.source)

    def _create_environment(self) -> None:
        venv.create(self._venv, symlinks=True)
        (own_packages,) = self._venv.glob("lib/*/site-packages")
        # Python does not read the .pth files of a folder named here, such as the editable Roost's.
        (own_packages / "borrowed.pth").write_text(f"{sysconfig.get_path('purelib')}\n")
        for launcher in (self.python, self.roost):
            program = shlex.quote(str(self._venv / "bin" / launcher.name))
            # PYTHONPATH could name this tree's packages, which would hide the release's.
            launcher.write_text(f'#!/bin/sh\nunset PYTHONPATH\nexec {program} "$@"\n')
            launcher.chmod(0o755)

    def _install_package(self) -> None:
        pip = [sys.executable, "-m", "pip", "--python", str(self._venv), "install", "--quiet"]
        pinned = ["--disable-pip-version-check", "-c", str(self.source / "constraints.txt")]
        _run([*pip, *pinned, self.source], f"Roost {self.version} could not be installed")


def _run(command: list[str | Path], failure: str) -> bytes:
    environment = clean_environment() | {"PYTHONPATH": ""}
    result = subprocess.run(command, capture_output=True, env=environment)
    if result.returncode:
        raise RuntimeError(f"{failure}.\n{result.stderr.decode(errors='replace')}")
    return result.stdout
