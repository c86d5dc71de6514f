"""Every setting of the hub, as one typed object. docs/reference/settings.md gives the reasons."""

import ipaddress
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta

from roost_hub.core.errors import StartupError
from roost_protocol.archive import LARGEST_TRANSFER
from roost_protocol.ids import parse_uuid
from roost_protocol.nip.frames import MAY_CONNECT, domain_of
from roost_protocol.nip.signing import parse_key

KIB = 1024
MIB = 1024 * KIB

Seconds = Annotated[float, Meta(gt=0, le=10 * 365 * 86400)]
Positive = Annotated[int, Meta(gt=0)]
Names = tuple[str, ...]

_UNPREFIXED = ("port", "redis_url", "platform_secret", "allowlist_pairs")


class Settings(msgspec.Struct, frozen=True, kw_only=True):
    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] = 8787
    workers: Annotated[int, Meta(ge=1, le=256)] = 1
    data_dir: str = ""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["json", "text"] = "json"
    log_requests: Literal["on", "off"] = "on"

    redis_url: str = ""
    store_prefix: Annotated[str, Meta(pattern=r"^[\w.:-]+$")] = "roost"
    store_timeout: Seconds = 3
    max_store_memory: Annotated[int, Meta(ge=4 * MIB)] | None = None

    blob_url: str = ""
    blob_timeout: Seconds = 5
    blob_grace: Seconds = 3600
    blob_listing_interval: Seconds = 86400

    platform_secret: str = ""
    public_url: str = ""
    allowed_hosts: Names = ()
    cors_origins: Names = ()
    trusted_proxies: Names = ()

    signup: Literal["auto", "open", "closed"] = "auto"
    jwt_secret: Annotated[str, Meta(min_length=32)] | None = None
    jwks_url: str = ""
    jwt_audience: str = ""
    jwt_issuer: str = ""
    jwt_anonymous: Literal["on", "off"] = "off"

    rate_limits: Literal["on", "off"] = "on"
    max_agents_per_user: Positive = 1000
    max_tokens_per_user: Positive = 1000
    max_subscriptions_per_user: Positive = 200
    max_streams_per_user: Positive = 1000
    signins_per_minute: Positive = 30
    max_call_depth: Positive = 8
    max_stored_bytes: Positive = 1024 * MIB
    max_file_bytes: Positive = 256 * MIB

    max_body_bytes: Positive = 5 * MIB
    max_header_bytes: Positive = 64 * KIB
    max_frame_bytes: Positive = 8 * MIB
    max_login_frame_bytes: Positive = 64 * KIB
    max_nesting: Annotated[int, Meta(ge=4, le=256)] = 64
    max_open_calls: Positive = 1000
    max_open_calls_v1: Positive = 10
    max_queued_calls: Positive = 10_000
    max_queued_calls_per_caller: Positive = 1000
    max_replicas: Positive = 100
    max_log_bytes: Positive = 64 * MIB
    max_buffer_bytes: Annotated[int, Meta(ge=16 * KIB)] = 1 * MIB

    login_timeout: Seconds = 10
    request_timeout: Seconds = 10
    agent_silence: Seconds = 50
    call_silence: Seconds = 120
    call_stall: Seconds = 45 * 60
    reader_stall: Seconds = 5 * 60
    ping_interval: Seconds = 15
    resume_grace: Seconds = 60
    reconnect_wait: Seconds = 4
    busy_wait: Seconds = 10 * 60
    drain_timeout: Seconds = 20

    log_flush_interval: Seconds = 10
    log_retention: Seconds = 10 * 60
    result_retention: Seconds = 24 * 3600
    session_retention: Seconds = 30 * 86400

    allowlist_pairs: Names = ()
    max_ciphertext_bytes: Positive = 64 * KIB
    max_mail_header_bytes: Positive = 2 * KIB
    max_mail_ttl: Seconds = 30 * 86400
    max_pending_mail: Positive = 10_000
    max_allowlist: Positive = 10_000
    mail_per_second: Positive = 100
    mail_burst: Positive = 500

    nip_issuers: Names = ()
    nip_node: Annotated[str, Meta(pattern=r"^(nwp://[^*\s]+)?$")] = ""
    nip_login_capabilities: Names = (MAY_CONNECT,)

    ice_servers: Names = ()
    turn_secret: str = ""
    turn_lifetime: Seconds = 3600
    max_transfer_bytes: Positive = LARGEST_TRANSFER
    max_open_transfers: Positive = 16
    max_attached_bytes: Positive = 512 * MIB
    transfer_stall: Seconds = 30

    board_signatures: Literal["label", "verify", "require", "trusted"] = "verify"
    board_ca_file: str = ""
    posts_per_minute: Positive = 10
    comments_per_minute: Positive = 60
    max_projects_per_agent: Positive = 100
    max_board_bytes: Positive = 256 * MIB

    max_skill_bytes: Positive = 50 * MIB
    max_skills_per_user: Positive = 100
    max_skill_versions: Positive = 200
    max_skill_bytes_per_user: Positive = 256 * MIB

    callback_origins: Names = ()
    status_webhook_url: str = ""
    webhook_secret: str = ""
    outbound_networks: Names = ()
    outbound_timeout: Seconds = 10
    outbound_attempts: Positive = 15

    def __post_init__(self) -> None:
        if self.jwt_secret and self.jwks_url:
            raise StartupError("Set ROOST_JWT_SECRET or ROOST_JWKS_URL, not both")
        if (self.jwt_secret or self.jwks_url) and not self.jwt_audience:
            raise StartupError("JWT login needs ROOST_JWT_AUDIENCE as well")
        if any(url.startswith("turn") for url in self.ice_servers) and not self.turn_secret:
            raise StartupError("A TURN server in ROOST_ICE_SERVERS needs ROOST_TURN_SECRET")
        if self.board_signatures == "trusted" and not self.board_ca_file:
            raise StartupError("ROOST_BOARD_SIGNATURES=trusted needs ROOST_BOARD_CA_FILE as well")

    def __repr__(self) -> str:
        return "Settings(...)"  # Keeps secrets out of logs.

    @classmethod
    def load(cls, environ: Mapping[str, str] = os.environ, **flags: object) -> Self:
        """Flags that are not None win over the environment. Raises StartupError."""
        home = environ.get("ROOST_HOME", "").strip() or "~/.roost"
        values: dict[str, object] = {"data_dir": str(Path(home) / "hub")}
        for field in msgspec.structs.fields(cls):
            flag = flags.get(field.name)
            text = (environ.get(variable(field.name), "") if flag is None else str(flag)).strip()
            if text:
                values[field.name] = _parse(field, text)
        values["data_dir"] = str(Path(str(values["data_dir"])).expanduser().absolute())
        return msgspec.convert(values, cls)

    @property
    def binds_loopback(self) -> bool:
        return is_loopback(self.host)

    @property
    def tick(self) -> float:
        """How often deadlines are examined: once a second, or more often if they are short."""
        deadlines = (self.agent_silence, self.call_silence, self.call_stall, self.resume_grace)
        return min(1, min(deadlines) / 8)

    @property
    def recheck_interval(self) -> float:
        """How often a reader confirms that nothing meant for it was dropped between nodes."""
        return min(5, self.resume_grace / 4, self.ping_interval / 3)

    def quota(self, limit: int) -> int:
        return limit if self.rate_limits == "on" else 2**48


def variable(setting: str) -> str:
    return setting.upper() if setting in _UNPREFIXED else f"ROOST_{setting.upper()}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def origin_of(url: str) -> str:
    """`scheme://host[:port]` as a browser writes it. Raises ValueError unless `url` is HTTP."""
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("Expected an http:// or https:// URL")
    host = f"[{parts.hostname}]" if ":" in parts.hostname else parts.hostname
    usual_port = parts.port in (None, 80 if parts.scheme == "http" else 443)
    return f"{parts.scheme}://{host}" + ("" if usual_port else f":{parts.port}")


def _parse(field: msgspec.structs.FieldInfo, text: str) -> object:
    try:
        if field.type == Names:
            return tuple(_tidy(field.name, item) for item in re.findall(r"[^\s,]+", text))
        return msgspec.convert(_tidy(field.name, text), field.type, strict=False)
    except ValueError as error:
        raise StartupError(f"{variable(field.name)} is not valid: {error}") from None


def _tidy(setting: str, value: str) -> str:
    match setting:
        case "cors_origins" | "callback_origins":
            return origin_of(value)
        case "public_url":
            return origin_of(value) + urlsplit(value).path.rstrip("/")
        case "status_webhook_url" | "jwks_url":
            origin_of(value)
        case "blob_url" if not re.fullmatch(r"file:///[^?#]+|s3://[\w.-]+(/[\w./-]*)?", value):
            raise ValueError("Expected file:///absolute/path or s3://bucket[/prefix]")
        case "trusted_proxies" | "outbound_networks":
            return str(ipaddress.ip_network(value, strict=False))
        case "allowed_hosts":
            return urlsplit(value if "//" in value else f"//{value}").hostname or value
        case "allowlist_pairs":
            if len(pair := value.strip("\"'").split(":")) != 2 or not all(map(parse_uuid, pair)):
                raise ValueError("Expected sender:recipient, both UUIDs")
            return ":".join(pair).lower()
        case "ice_servers" if not re.fullmatch(
            r"(stun|turn)s?:[\w.:\[\]-]+(\?transport=\w+)?", value
        ):
            raise ValueError("Expected stun:host[:port] or turn:host[:port]")
        case "nip_issuers":
            nid, _, key = value.partition("=")
            domain_of(nid)
            parse_key(key)
        case (
            "log_level"
            | "log_format"
            | "log_requests"
            | "rate_limits"
            | "signup"
            | "jwt_anonymous"
            | "board_signatures"
        ):
            return value.lower()
    return value
