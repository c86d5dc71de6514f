"""Repairs an embedded store whose files are damaged."""

import contextlib
from collections.abc import Callable
from pathlib import Path

from roost_hub.core.errors import StartupError
from roost_hub.core.settings import Settings
from roost_hub.server.data_dir import DataDir
from roost_hub.server.provisioning import store_limits
from roost_hub.store.append_only import Damage
from roost_hub.store.embedded import DamagedStore, Server, is_in_use, locked
from roost_hub.store.snapshots import holds_data


def repair(settings: Settings, confirm: Callable[[Damage], None]) -> list[Path]:
    """Cut off damage until the store loads, and return the folders with copies of what was cut.

    `confirm` is called before each cut, and raises to prevent it. Raises StartupError or OSError.
    """
    if settings.redis_url:
        raise StartupError(
            "REDIS_URL is set, and this command is for the embedded store; use that store's tools"
        )
    data_dir, copies = DataDir(settings.data_dir), []
    if not holds_data(data_dir.store):
        raise StartupError(f"{data_dir.path} holds no embedded store; pass the hub's --data-dir")
    if is_in_use(data_dir.store):
        raise StartupError(f"A hub is using {data_dir.path}; stop it first")
    with locked(data_dir.store):
        while damage := _try_loading(data_dir.store, settings):
            confirm(damage)
            copies.append(damage.save_copy())
            damage.cut_off()
    return copies


def _try_loading(store: Path, settings: Settings) -> Damage | None:
    with contextlib.closing(Server(store, store_limits(settings))) as server:
        try:
            server.start()
        except DamagedStore as error:
            return error.damage
    return None
