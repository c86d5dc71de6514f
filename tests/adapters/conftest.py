import contextlib
import shlex
import sys
import uuid

import pytest

from roost import Chunk, Files, Request, Usage
from roost_adapters import AdapterOptions
from roost_adapters.connector import Connector
from roost_adapters.registry import load_adapter


class Machine:
    """An owner's home and project, and connectors that are called with no hub in between."""

    def __init__(self, root):
        self.home = root / "home"
        self.project = self.home / "project"
        self.state = self.home / ".roost/callers/agent"
        self.project.mkdir(parents=True)

    def write(self, name, content="", mode=0o600):
        path = self.home / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content)
        path.chmod(mode)
        return path

    def python(self, code, *arguments):
        """A command that runs `code`."""
        script = self.write(f"scripts/{uuid.uuid4().hex}.py", code)
        return shlex.join([sys.executable, "-I", "-S", str(script), *arguments])

    async def connect(self, type="command", command="sh", idle_timeout=None, **options):
        options = AdapterOptions(project=self.project, state=self.state, command=command, **options)
        self.adapter = load_adapter(type, options)
        await self.adapter.check_available()
        self.connector = Connector(self.adapter, idle_timeout=idle_timeout)

    def reply(self, content="hello", caller="caller", session="session", **fields):
        ids = {"request_id": uuid.uuid4().hex, "session_id": session, "client_id": caller}
        return contextlib.aclosing(self.connector.reply(Request(content=content, **ids | fields)))

    async def chunks(self, *arguments, **fields):
        async with self.reply(*arguments, **fields) as chunks:
            pieces = [piece async for piece in chunks]
        self.output_files = {
            name for each in pieces if isinstance(each, Files) for name in each.names
        }
        self.usage = next((each for each in pieces if isinstance(each, Usage)), None)
        return [each for each in pieces if isinstance(each, Chunk)]

    async def ask(self, *arguments, **fields):
        return "".join(c.delta for c in await self.chunks(*arguments, **fields) if c.is_text)


@pytest.fixture
def machine(tmp_path, monkeypatch):
    machine = Machine(tmp_path.resolve())
    monkeypatch.setenv("HOME", str(machine.home))
    monkeypatch.setenv("ROOST_HOME", str(machine.home / ".roost"))
    for name in ("CLAUDE_CONFIG_DIR", "CODEX_HOME", "OPENCLAW_STATE_DIR", "OPENCLAW_CONFIG_PATH"):
        monkeypatch.delenv(name, raising=False)
    return machine
