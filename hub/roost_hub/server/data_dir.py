"""The files that a hub keeps beside its store."""

import os
import secrets
from pathlib import Path

from filelock import FileLock

from roost_hub.core.errors import StartupError
from roost_protocol.text import decode_saved_text


class DataDir:
    def __init__(self, path: str) -> None:
        self.path = Path(path)
        self.store = self.path / "store"
        self.blobs = self.path / "blobs"
        self._secret = self.path / "platform-secret"
        self._address = self.path / "address"

    def create(self) -> None:
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise StartupError(f"ROOST_DATA_DIR cannot be used: {error}") from None

    def read_secret(self) -> str | None:
        try:
            secret = decode_saved_text(self._secret.read_bytes()).strip()
        except FileNotFoundError:
            return None
        except (OSError, UnicodeError) as error:
            raise StartupError(f"{self._secret} cannot be read: {error}") from None
        if not secret:
            raise StartupError(f"{self._secret} is empty; delete it to get a new secret")
        return secret

    def ensure_secret(self) -> str:
        """The generated platform secret, made on first use."""
        self.create()
        with FileLock(self.path / "platform-secret.lock"):
            if secret := self.read_secret():
                return secret
            secret = secrets.token_urlsafe(32)
            self.write_secret(secret)
            return secret

    def write_secret(self, secret: str) -> None:
        draft = self._secret.with_suffix(".new")
        draft.touch(mode=0o600)
        with draft.open("w") as file:
            file.write(secret + "\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._secret)

    def read_address(self) -> str | None:
        """Where the hub that uses the generated secret last listened."""
        return self._address.read_text().strip() if self._address.exists() else None

    def write_address(self, url: str) -> None:
        self._address.write_text(url + "\n")
