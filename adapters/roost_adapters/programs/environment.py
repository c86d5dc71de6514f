"""The allow-list of the owner's environment variables that a program receives."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

CERTIFICATE_PATHS = ("SSL_CERT_FILE", "SSL_CERT_DIR", "NODE_EXTRA_CA_CERTS", "REQUESTS_CA_BUNDLE")
HUB_SECRETS = (
    *("ROOST_TOKEN", "AGENT_BRIDGE_TOKEN", "AGENT_MESH_TOKEN", "PLATFORM_SECRET", "REDIS_URL"),
    *("ROOST_WEBHOOK_SECRET", "ROOST_JWT_SECRET"),
)
_ALWAYS_ALLOWED = (
    *("PATH", "LANG", "LC_*", "TZ", "USER", "LOGNAME"),
    *("HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY", "http_proxy", "https_proxy", "no_proxy"),
    *CERTIFICATE_PATHS,
)


def allowed(variables: Mapping[str, str], patterns: Sequence[str]) -> dict[str, str]:
    return {
        name: value
        for name, value in variables.items()
        if name not in HUB_SECRETS
        and any(fnmatchcase(name, pattern) for pattern in (*_ALWAYS_ALLOWED, *patterns))
    }
