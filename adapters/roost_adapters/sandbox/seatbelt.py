"""The sandbox on macOS: a profile for sandbox-exec that denies whatever it does not name."""

from roost_adapters.sandbox.access import Access

PROGRAM = "sandbox-exec"
INSTALL_HINT = "sandbox-exec comes with macOS, but does not work inside another sandbox"

_BASE = """
(version 1)
(deny default)
(allow process-fork process-exec sysctl-read pseudo-tty system-socket file-read-metadata)
(allow signal process-info* (target same-sandbox))
(allow network-outbound (remote ip) (literal "/private/var/run/mDNSResponder"))
(allow network-bind network-inbound (local ip))
(allow mach-lookup
  (global-name "com.apple.SystemConfiguration.DNSConfiguration")
  (global-name "com.apple.SystemConfiguration.configd")
  (global-name "com.apple.bsd.dirhelper")
  (global-name "com.apple.system.opendirectoryd.libinfo")
  (global-name "com.apple.trustd.agent"))
(allow file-read* file-map-executable
  (literal "/") (subpath "/bin") (subpath "/sbin") (subpath "/usr")
  (subpath "/System/Library") (subpath "/System/Volumes/Preboot/Cryptexes")
  (subpath "/Library/Apple") (subpath "/Library/Developer") (subpath "/Library/Frameworks")
  (subpath "/opt/homebrew/Cellar") (subpath "/opt/homebrew/etc/ca-certificates")
  (subpath "/opt/homebrew/etc/openssl@3") (subpath "/private/etc/ssl")
  (subpath "/private/var/db/timezone") (subpath "/private/var/select")
  (literal "/private/etc/hosts") (literal "/private/var/run/resolv.conf")
  (literal "/dev/random") (literal "/dev/urandom"))
(allow file-read* file-write-data file-ioctl
  (literal "/dev/null") (literal "/dev/zero") (literal "/dev/ptmx") (subpath "/dev/fd"))
"""


def arguments(access: Access) -> list[str]:
    """Build the profile. Paths are parameters, so none needs quoting. Later rules take priority."""
    rules = [
        *(("deny file-read-data", path) for path in access.private),
        *(("allow file-read* file-map-executable", path) for path in access.readable),
        ("deny file-read-data", access.hidden),
        *(("allow file*", path) for path in access.writable),
    ]
    flags, profile = [], _BASE
    for number, (rule, path) in enumerate(rules):
        flags += ["-D", f"PATH{number}={path.resolve()}"]
        profile += f'({rule} (subpath (param "PATH{number}")))\n'
    return [*flags, "-p", profile, "--"]
