"""The sandbox on Linux: an empty file system, with only what is allowed mounted in it."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from roost_adapters.sandbox.access import Access, link_chain

PROGRAM = "bwrap"
HOW_TO_GET_IT = "Install bubblewrap (apt install bubblewrap) and allow user namespaces"

_SYSTEM = ("/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/nix/store")
# Not all of /etc: it holds private keys and services' passwords, which root can read.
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
# The kernel lets root's id change its settings even without capabilities. And only under another
# id can a program set up a sandbox of its own inside this one, as Codex does.
_FOR_ROOT = ("--ro-bind", "/proc/sys", "/proc/sys", "--unshare-user", "--uid", "1000")


def arguments(access: Access) -> list[str]:
    words = [*_ISOLATION, *(_FOR_ROOT if os.getuid() == 0 else ())]
    for name in _SYSTEM_SETTINGS:
        words += ["--ro-bind-try", f"/etc/{name}", f"/etc/{name}"]
    system, masked = _with_targets(map(Path, _SYSTEM)), sorted([*access.private, access.hidden])
    words += _read_only(system, masked)

    def is_missing(path: Path) -> bool:
        is_masked = any(path.is_relative_to(each) for each in masked if system & set(each.parents))
        return is_masked or not any(map(path.is_relative_to, system))

    words += _read_only(filter(is_missing, _with_targets(access.readable)), [access.hidden])
    for path in map(str, access.writable):
        words += ["--bind", path, path]
    return [*words, "--remount-ro", "/", "--chdir", str(access.directory), "--"]


def _read_only(paths: Iterable[Path], hidden: Sequence[Path]) -> Iterator[str]:
    """A link stays a link, since programs find their other files by where they really are."""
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
