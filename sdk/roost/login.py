"""Which hub to talk to, and with which token."""

import os
import re
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from roost.config import load_config
from roost.errors import ConfigError

DEFAULT_URL = "http://127.0.0.1:8787"

_HTTP_SCHEMES = {"http": "http", "https": "https", "ws": "http", "wss": "https"}
_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}|::1")


@dataclass(frozen=True)
class Login:
    url: str
    token: str = field(repr=False)

    def socket_url(self, agent_id: str) -> str:
        return f"ws{self.url.removeprefix('http')}/ws?agent_id={agent_id}"


def find_login(url: str | None = None, token: str | None = None) -> Login:
    """Fill in what is not given from `ROOST_URL` and `ROOST_TOKEN`, then from the saved login."""
    url = find_hub(url)
    token = token or find_token(url)
    if not token:
        raise ConfigError(f"Not signed in to {url}; run `roost login` or set ROOST_TOKEN")
    return Login(url, clean_secret(token))


def find_hub(url: str | None = None) -> str:
    return hub_url(url or _from_environment("ROOST_URL") or load_config().hub or DEFAULT_URL)


def find_token(url: str) -> str | None:
    token, its_hub = _from_environment("ROOST_TOKEN"), _from_environment("ROOST_URL")
    if token and (not its_hub or hub_url(its_hub) == url):
        return token
    return load_config().tokens.get(url)


def hub_url(text: str) -> str:
    """Normalise a hub's URL, which may have `ws://`, `/ws`, a trailing slash or no scheme."""
    text = text.strip()
    try:
        parts = urlsplit(text if "://" in text else f"//{text}")
        scheme = _HTTP_SCHEMES[parts.scheme or ("http" if is_loopback(f"//{text}") else "https")]
        if not parts.hostname or parts.port == 0 or re.search(r"[\s@]", parts.netloc):
            raise ValueError(text)
    except (KeyError, ValueError):
        raise ConfigError(f"The hub's URL is not valid; it looks like {DEFAULT_URL}") from None
    return f"{scheme}://{parts.netloc.lower()}{parts.path.rstrip('/').removesuffix('/ws')}"


def is_loopback(url: str) -> bool:
    return bool(_LOOPBACK.fullmatch(urlsplit(url).hostname or ""))


def clean_secret(text: str) -> str:
    secret = text.strip().lstrip("\ufeff")
    if not (secret and secret.isascii() and secret.isprintable()):
        raise ConfigError("The token is empty or contains invalid characters; paste it again")
    return secret


def _from_environment(name: str) -> str:
    return os.environ.get(name, "").strip()
