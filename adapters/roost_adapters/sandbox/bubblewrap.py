"""The sandbox on Linux: an empty file system, with only what is allowed mounted in it."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from roost_adapters.sandbox.access import Access, link_chain

PROGRAM = "bwrap"
INSTALL_HINT = "Install bubblewrap (apt install bubblewrap) and allow user namespaces"

_SYSTEM = ("/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/nix/store")
# Only these parts of /etc are mounted. The rest holds private keys and service passwords, which
# root could read.
_SYSTEM_SETTINGS = (
    *("passwd", "group", "localtime", "os-release", "alternatives", "terminfo", "mime.types"),
    *("hosts", "resolv.conf", "nsswitch.conf", "gai.conf", "services", "protocols"),
    *("ld.so.cache", "ld.so.conf", "ld.so.conf.d", "ssl/certs", "ssl/cert.pem", "ssl/openssl.cnf"),
    *("ca-certificates", "pki/tls/certs", "pki/ca-trust", "crypto-policies"),
)
_ISOLATION = (
    *("--unshare-all", "--share-net", "--die-with-parent", "--new-session", "--cap-drop", "ALL"),
    *("--proc", "/proc", "--dev", "/dev", "--tmpfs", "/run", "--tmpfs", "/tmp"),
    # Some programs refuse to work with their home inside TMPDIR, as it would be under /tmp.
    *("--tmpfs", "/var/tmp", "--setenv", "TMPDIR", "/var/tmp"),
)
# Root needs two extra measures. The kernel lets uid 0 write to /proc/sys even without capabilities.
# And a program can only create a nested sandbox, as Codex does, under another uid.
_FOR_ROOT = ("--ro-bind", "/proc/sys", "/proc/sys", "--unshare-user", "--uid", "1000")


def arguments(access: Access) -> list[str]:
    flags = [*_ISOLATION, *(_FOR_ROOT if os.getuid() == 0 else ())]
    for name in _SYSTEM_SETTINGS:
        flags += ["--ro-bind-try", f"/etc/{name}", f"/etc/{name}"]
    system, masked = _with_targets(map(Path, _SYSTEM)), sorted([*access.private, access.hidden])
    flags += _read_only(system, masked)

    def needs_mount(path: Path) -> bool:
        is_masked = any(path.is_relative_to(each) for each in masked if system & set(each.parents))
        return is_masked or not any(map(path.is_relative_to, system))

    flags += _read_only(filter(needs_mount, _with_targets(access.readable)), [access.hidden])
    for path in map(str, access.writable):
        flags += ["--bind", path, path]
    return [*flags, "--remount-ro", "/", "--chdir", str(access.directory), "--"]


def _read_only(paths: Iterable[Path], hidden: Sequence[Path]) -> Iterator[str]:
    """Yield the flags that mount `paths` read-only.

    Symbolic links are recreated as links, because programs find their other files relative to their
    real location.
    """
    present: list[Path] = []
    for path in sorted(paths):
        if any(map(path.is_relative_to, present)):
            continue
        present.append(path)
        if path.is_symlink():
            yield from ("--symlink", str([*link_chain(path)][1]), str(path))
            continue
        yield from ("--ro-bind", str(path), str(path))
        for each in hidden:
            if each.is_dir() and each.is_relative_to(path.resolve()):
                yield from ("--tmpfs", str(path / each.relative_to(path.resolve())))


def _with_targets(paths: Iterable[Path]) -> set[Path]:
    return {step for path in paths if path.exists() for step in link_chain(path)}
