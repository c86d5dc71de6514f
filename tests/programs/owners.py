"""An owner's machine, with one real agent program set up to talk to the mock model."""

import asyncio
import json
import shlex
from pathlib import Path

from roost import Client
from testbed.processes import accepts_connections, free_port, wait_for
from tests.programs.model import Answer
from tests.support.openclaw import CONFINED, NO_ATTACHMENTS

BIN = Path(__file__).parents[2] / "testbed/programs/bin"
API_KEY = "the-owners-model-key-0123"


class Owner:
    type = ""

    def __init__(self, shell, hub, model):
        self.shell, self.hub, self.model = shell, hub, model
        self.home = shell.directory / "home"
        self.project = self.home / "project"
        self.write("project/note.txt", "NOTE_CONTENT\n")
        shell.env["HOME"] = str(self.home)
        self.token = shell.sign_in(hub)
        self.arguments = ["--command", BIN / self.type]
        self.set_up()

    def write(self, name, content):
        path = self.home / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content if isinstance(content, str) else json.dumps(content))
        return path

    async def connect(self, *options):
        arguments = self.type, "--name", "agent", "--project", self.project, *self.arguments
        self.connector = await asyncio.to_thread(self.shell.connect, *arguments, *options)

    def client(self):
        return Client(self.hub.url, self.token)

    async def ask(self, task="Hello", **options):
        async with self.client() as client:
            self.call = client.call("agent", task, **options)
            return [chunk async for chunk in self.call]

    async def use_tool(self, *tools, **options):
        """Make the model call each tool in turn, and return the request with their results."""
        self.model.plan(*(Answer(tool=tool) for tool in tools), Answer())
        await self.ask(**options)
        return self.model.requests[-1].body.decode()

    def workspace(self):
        (workspace,) = self.shell.home.glob("callers/*/*/workspace")
        return workspace


class Claude(Owner):
    type = "claude"

    def set_up(self):
        self.shell.env |= {
            "ANTHROPIC_API_KEY": API_KEY,
            "ANTHROPIC_BASE_URL": self.model.url,
            "CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC": "1",
            "DISABLE_TELEMETRY": "1",
        }

    def reading(self, path):
        return "Read", {"file_path": str(path)}

    def writing(self, path, content="made"):
        return "Write", {"file_path": str(path), "content": content}

    def running(self, command):
        return "Bash", {"command": command}


class Codex(Owner):
    type = "codex"

    def set_up(self):
        self.shell.env["MOCK_KEY"] = API_KEY
        self.write(
            ".codex/config.toml",
            f"""
            model = "mock-model"
            model_provider = "mock"
            analytics.enabled = false
            sandbox_mode = "danger-full-access"
            [model_providers.mock]
            name = "mock"
            base_url = "{self.model.url}/v1"
            env_key = "MOCK_KEY"
            wire_api = "responses"
            """,
        )

    def reading(self, path):
        return self.running(f"cat {path}")

    def writing(self, path, content="made"):
        return self.running(f"mkdir -p $(dirname {path}); echo {shlex.quote(content)} > {path}")

    def running(self, command):
        return "exec_command", {"cmd": command}


class Gemini(Owner):
    type = "gemini"

    def set_up(self):
        self.arguments += ["--model", "gemini-2.5-flash"]
        self.shell.env["GOOGLE_GEMINI_BASE_URL"] = self.model.url
        self.write(".gemini/.env", f"GEMINI_API_KEY={API_KEY}\n")
        settings = {"security": {"auth": {"selectedType": "gemini-api-key"}}}
        self.write(
            ".gemini/settings.json", {**settings, "privacy": {"usageStatisticsEnabled": False}}
        )

    def reading(self, path):
        return "read_file", {"file_path": str(path)}

    def writing(self, path, content="made"):
        return "write_file", {"file_path": str(path), "content": content}

    def running(self, command):
        return "run_shell_command", {"command": command}


class Acp(Gemini):
    type = "acp"

    def set_up(self):
        super().set_up()
        self.shell.env["GEMINI_API_KEY"] = API_KEY
        self.arguments = [
            *("--command", f"{BIN / 'gemini'} --acp --skip-trust -m gemini-2.5-flash"),
            *("--env", "GEMINI_API_KEY", "--env", "GOOGLE_GEMINI_BASE_URL"),
            *("--read", self.home / ".gemini/settings.json"),
        ]


class OpenClaw(Owner):
    type = program = "openclaw"
    tools, env = CONFINED, NO_ATTACHMENTS
    models = {"primary": "mock/m"}  # noqa: RUF012

    def set_up(self):
        self.arguments, port = [], free_port()
        switches = ("NO_AUTO_UPDATE", "DISABLE_BONJOUR", "NO_RESPAWN", "SKIP_CHANNELS")
        self.shell.env |= {"DO_NOT_TRACK": "1", **{f"OPENCLAW_{name}": "1" for name in switches}}
        model = {
            "id": "m",
            "name": "m",
            "reasoning": True,
            "contextWindow": 200000,
            "maxTokens": 999,
        }
        provider = {"baseUrl": self.model.url, "apiKey": API_KEY, "api": "anthropic-messages"}
        auth = {"mode": "token", "token": "the-gateways-token"}
        agent = {
            "model": self.models,
            "workspace": str(self.project),
            "skipBootstrap": True,
        }
        self._config = {
            "gateway": {"mode": "local", "bind": "loopback", "port": port, "auth": auth},
            "update": {"checkOnStart": False},
            "models": {"providers": {"mock": {**provider, "models": [model]}}},
            "agents": {"defaults": agent},
            "tools": self.tools,
            "env": self.env,
        }
        self.reconfigure()
        self.gateway = self.shell.start("gateway", program=BIN / self.program)
        wait_for(lambda: accepts_connections(port), "the gateway", timeout=180)

    def reconfigure(self, **sections):
        self._config |= sections
        self.write(".openclaw/openclaw.json", f"// As people edit it.\n{json.dumps(self._config)}")

    def reading(self, path):
        return "read", {"path": str(path)}

    def running(self, command):
        return "exec", {"command": command}


class OpenClaw3(OpenClaw):
    program = "openclaw-protocol-3"
    tools = {name: value for name, value in CONFINED.items() if name != "codeMode"}  # noqa: RUF012
