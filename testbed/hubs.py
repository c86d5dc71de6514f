"""A hub process, started the way an operator starts one."""

import secrets
import sys
from collections.abc import Mapping
from pathlib import Path

import httpx

from testbed.processes import Service, accepts_connections, free_port

ROOST = Path(sys.executable).with_name("roost")
PLATFORM_SECRET = secrets.token_hex(16)


class HubProcess(Service):
    """`roost serve`, or with `plain` the same app under stock uvicorn, without the tuned hooks.

    Keyword arguments are settings: `agent_silence=2` sets ROOST_AGENT_SILENCE. With no
    `redis_url` the hub runs its embedded store. `roost` may be the command of another release.
    """

    def __init__(
        self,
        directory: Path,
        *,
        redis_url: str = "",
        plain: bool = False,
        roost: Path = ROOST,
        env: Mapping[str, str] | None = None,
        **settings: object,
    ) -> None:
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.data_dir = directory / "data"
        self.platform = {"X-Platform-Secret": PLATFORM_SECRET}
        variables = {f"ROOST_{name.upper()}": str(value) for name, value in settings.items()}
        variables |= {
            **(env or {}),
            "PLATFORM_SECRET": PLATFORM_SECRET,
            "REDIS_URL": redis_url,
            "ROOST_DATA_DIR": str(self.data_dir),
        }
        stock = [sys.executable, "-m", "uvicorn", "--factory", "roost_hub.asgi:create_app"]
        program = [*stock, "--no-access-log"] if plain else [str(roost), "serve"]
        super().__init__([*program, "--port", str(self.port)], directory / "hub.log", variables)

    def is_ready(self) -> bool:
        try:
            return accepts_connections(self.port) and self.request("GET", "/ready").is_success
        except httpx.TransportError:
            return False

    def request(
        self, method: str, path: str, body: object = None, token: str | None = None
    ) -> httpx.Response:
        """One blocking request, as the holder of `token` or else as the platform."""
        headers = {"Authorization": f"Bearer {token}"} if token else self.platform
        # verify=False only skips loading certificates, which is slow; this is plain HTTP.
        with httpx.Client(verify=False, trust_env=False, timeout=30) as client:
            return client.request(method, self.url + path, json=body, headers=headers)

    def create_user(self, login: str | None = None) -> str:
        """Returns the new user's token."""
        body = {"login": login or f"user-{secrets.token_hex(6)}"}
        return str(
            self.request("POST", "/api/admin/users", body).raise_for_status().json()["token"]
        )

    def create_agent(self, token: str, name: str = "agent") -> str:
        """Returns the new agent's id."""
        response = self.request("POST", "/api/developer/agents", {"name": name}, token)
        return str(response.raise_for_status().json()["agent"]["id"])

    def socket_url(self, agent_id: str) -> str:
        return f"ws://127.0.0.1:{self.port}/ws?agent_id={agent_id}"
