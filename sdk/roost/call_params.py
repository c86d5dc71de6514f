"""What a caller asks for, and the request that this makes."""

import contextlib
import math
import uuid
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import quote

from roost.api import is_temporary
from roost.delegation import NOT_DELEGATED, Delegation
from roost.errors import ConfigError, Refused, RoostError
from roost.files.storing import NamedFile
from roost.json_values import checked_data
from roost.stored import Attach, Stored, as_config_error, files_to_attach
from roost_protocol.calls import StoredFile
from roost_protocol.text import well_formed


@dataclass
class Payload:
    """The parts of a call that a hub of release 0.1 would ignore."""

    fields: dict[str, Any] = field(default_factory=dict)
    files: tuple[NamedFile | StoredFile, ...] = ()
    _uploads: dict[int, StoredFile] = field(default_factory=dict)
    """By position in `files`, so that a request which is retried names the same ones."""

    @classmethod
    def of(cls, data: object, attach: Attach, **others: str | None) -> Self:
        """Raises ConfigError for what could not be sent."""
        with as_config_error():
            fields = {"data": checked_data(data), **others}
            given = {name: value for name, value in fields.items() if value is not None}
            return cls(given, files_to_attach(attach))

    @contextlib.asynccontextmanager
    async def sending(self, stored: Stored) -> AsyncIterator[dict[str, Any]]:
        """Yield the body's fields. If the hub refuses the call, delete what was uploaded for it."""
        try:
            yield await self._prepare(stored)
        except Refused as error:
            while self._uploads and not is_temporary(error):
                with contextlib.suppress(RoostError):
                    await stored.delete_file(self._uploads.popitem()[1].id)
            raise

    async def _prepare(self, stored: Stored) -> dict[str, Any]:
        if names := [*self.fields, *(["attachments"] if self.files else [])]:
            await stored.require(" and ".join(names))
        ids = []
        for position, file in enumerate(self.files):
            if isinstance(file, NamedFile) and position not in self._uploads:
                self._uploads[position] = await stored.add_file(file)
            copy = file if isinstance(file, StoredFile) else self._uploads[position]
            ids.append({"file_id": copy.id})
        return self.fields | ({"attachments": ids} if ids else {})


@dataclass(frozen=True)
class CallParams:
    agent: str
    task: str
    request_id: str = field(default_factory=lambda: str(uuid.uuid4()))
    session_key: str | None = None
    delegation: Delegation = NOT_DELEGATED
    with_files: bool = False
    queue_for: float | None = None
    interactive: bool = False
    payload: Payload = field(default_factory=Payload)

    def __post_init__(self) -> None:
        # JSON would carry these as null, which means no queueing. The hub checks the range.
        if self.queue_for is not None and not math.isfinite(self.queue_for):
            raise ConfigError(f"queue_for must be a number of seconds, not {self.queue_for}")

    def body(self) -> dict[str, object]:
        return {
            "task_description": well_formed(self.task),
            "request_id": self.request_id,
            "resumable": True,
            "with_files": self.with_files,
            **({"queue_for": self.queue_for} if self.queue_for else {}),
            **({"interactive": True} if self.interactive else {}),
            **self.delegation.fields(),
        }

    def headers(self) -> dict[str, str]:
        headers = self.delegation.headers()
        if self.session_key:
            headers["X-Session-Key"] = quote(self.session_key.strip(), safe=":")
        return headers
