"""Gemini CLI, through the Agent Client Protocol. Its stream-json mode drops the model's thinking,
and reads the file that an `@path` in a message names.
"""

import json

from roost_adapters.owner_files import at, folder, read_settings, read_variables
from roost_adapters.programs.acp import AcpAdapter
from roost_adapters.workspaces.setup import Belongings
from roost_adapters.workspaces.logins import Login

_LOGINS = ("oauth_creds.json", "google_accounts.json")


class GeminiAdapter(AcpAdapter):
    title = "Gemini CLI"
    program = "gemini"
    how_to_get_it = "Install it with: npm install -g @google/gemini-cli"
    variables = (
        *("GEMINI_API_KEY", "GEMINI_MODEL", "GOOGLE_API_KEY", "GOOGLE_GEMINI_BASE_URL"),
        *("GOOGLE_GENAI_*", "GOOGLE_CLOUD_PROJECT", "GOOGLE_CLOUD_LOCATION"),
    )

    def belongings(self) -> Belongings:
        own = folder("GEMINI_CLI_HOME", "~") / ".gemini"
        owners = read_settings(own / "settings.json")
        # Not the owner's hooks, MCP servers, extra directories or standing approvals.
        settings = {name: value for name, value in owners.items() if name in ("model", "privacy")}
        settings |= {
            "security": {"auth": at(owners, "security", "auth") or {}},
            "general": {"enableAutoUpdate": False},
            "tools": {"allowed": ["activate_skill"]},
        }
        return Belongings(
            logins={f".gemini/{name}": Login(own / name) for name in _LOGINS},
            skills={".gemini/skills": own / "skills"},
            settings={".gemini/settings.json": json.dumps(settings).encode()},
            variables=read_variables(own / ".env"),
        )

    def arguments(self) -> list[str]:
        return [
            *("--acp", "--skip-trust"),
            *(f"--include-directories={path}" for path in self.options.readable if path.is_dir()),
            *([f"--model={self.options.model}"] if self.options.model else []),
        ]
