"""The adapter for Gemini CLI, which uses the Agent Client Protocol.

Gemini's stream-json mode is not used because it drops the model's thinking, and reads any file that
a message names with `@path`.
"""

from roost_adapters import lenient_json
from roost_adapters.owner_files import lookup, path_from_env, read_settings, read_variables
from roost_adapters.programs.acp import AcpAdapter
from roost_adapters.workspaces.logins import Login
from roost_adapters.workspaces.setup import OwnerFiles

_LOGINS = ("oauth_creds.json", "google_accounts.json")


class GeminiAdapter(AcpAdapter):
    title = "Gemini CLI"
    program = "gemini"
    install_hint = "Install it with: npm install -g @google/gemini-cli"
    variables = (
        *("GEMINI_API_KEY", "GEMINI_MODEL", "GOOGLE_API_KEY", "GOOGLE_GEMINI_BASE_URL"),
        *("GOOGLE_GENAI_*", "GOOGLE_CLOUD_PROJECT", "GOOGLE_CLOUD_LOCATION"),
    )

    def owner_files(self) -> OwnerFiles:
        config_dir = path_from_env("GEMINI_CLI_HOME", "~") / ".gemini"
        owner_settings = read_settings(config_dir / "settings.json")
        # The owner's hooks, MCP servers, extra directories and saved approvals are not copied.
        settings = {
            name: value for name, value in owner_settings.items() if name in ("model", "privacy")
        }
        settings |= {
            "security": {"auth": lookup(owner_settings, "security", "auth") or {}},
            "general": {"enableAutoUpdate": False},
            "tools": {"allowed": ["activate_skill"]},
        }
        return OwnerFiles(
            logins={f".gemini/{name}": Login(config_dir / name) for name in _LOGINS},
            skills={".gemini/skills": config_dir / "skills"},
            settings={".gemini/settings.json": lenient_json.dumps(settings)},
            variables=read_variables(config_dir / ".env"),
        )

    def arguments(self) -> list[str]:
        return [
            *("--acp", "--skip-trust"),
            *(f"--include-directories={path}" for path in self.options.readable if path.is_dir()),
            *([f"--model={self.options.model}"] if self.options.model else []),
        ]
