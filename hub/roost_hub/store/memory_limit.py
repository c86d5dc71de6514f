"""How much memory the embedded store may use, if the operator has not said."""

import contextlib
import resource
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from roost_hub.core.settings import MIB

_FOR_EACH_WORKER = 128 * MIB
_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}


def default_max_memory(workers: int) -> int:
    """Half of what the workers leave, since a rewrite forks the store and may copy all of it."""
    limit = min(psutil.virtual_memory().total, *_process_limits(), *cgroup_limits())
    for_workers = min(workers * _FOR_EACH_WORKER, limit * 3 // 4)
    return int(limit - for_workers) // 2


def _process_limits() -> Iterator[float]:
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        soft, _ = resource.getrlimit(kind)
        yield float("inf") if soft == resource.RLIM_INFINITY else soft


def cgroup_limits(process: Path = Path("/proc/self")) -> Iterator[int]:
    """The memory limits of the process's cgroup and of its ancestors, in versions 1 and 2."""
    try:
        memberships = (process / "cgroup").read_text(errors="replace").splitlines()
        mounts = (process / "mountinfo").read_text(errors="replace").splitlines()
    except OSError:
        return  # Not Linux.
    groups = {}
    for _, controllers, path in (line.split(":", 2) for line in memberships):
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for mount in mounts:
        root, mount_point = mount.split()[3:5]
        if (kind := mount.partition(" - ")[2].partition(" ")[0]) not in groups:
            continue
        # In a container, the mount shows only a part of the tree.
        group = groups[kind]
        inner = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
        for each in (inner, *inner.parents):
            with contextlib.suppress(OSError, ValueError):  # No such controller, or "max".
                yield int(Path(mount_point, each, _LIMIT_FILES[kind]).read_text())
