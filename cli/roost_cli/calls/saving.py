"""Where `--output-file` and `--with-files` put a reply."""

from dataclasses import dataclass
from pathlib import Path

from roost_cli.calls.target import Target
from roost_cli.calls.transfers import fetch_files
from roost_cli.files import check_folder, check_writable
from roost_cli.hub_requests import run


@dataclass(frozen=True)
class Destination:
    output_file: Path | None
    with_files: bool

    def check(self) -> None:
        """Fail before the call, rather than after the agent has done its work."""
        if self.output_file:
            check_writable(self.output_file)
        if self.with_files:
            check_folder(self._directory)

    def save(self, target: Target, call_id: str, text: str, *, as_json: bool) -> None:
        if self.output_file:
            self.output_file.write_bytes(text.encode())
        if self.with_files:
            run(fetch_files(target, call_id, self._directory, as_json=as_json))

    @property
    def _directory(self) -> Path:
        return self.output_file.parent / "files" if self.output_file else Path("agent-output")
