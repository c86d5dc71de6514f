"""Removing a local agent, and everything that this machine stores for it."""

import os
import shutil
import stat
from pathlib import Path

from roost.config import callers_directory, editing_config, load_config
from roost_cli.local.agent_log import log_files
from roost_cli.local.background import stop_agent
from roost_cli.local.run_records import forget_runs
from roost_protocol.ids import parse_uuid


def removal_question(name: str) -> str:
    return (
        f"Remove {name} from this machine, with its logs and its callers' files and conversations?"
    )


def remove_agent(name: str) -> str:
    """Stop and remove an agent, and return a status message."""
    stop_agent(name)
    agents = load_config().agents
    # Delete the files first. If that fails, the agent is still listed, so the user can try again.
    if saved := agents.pop(name, None):
        also_named_otherwise = any(other.id == saved.id for other in agents.values())
        if parse_uuid(saved.id) and not also_named_otherwise:
            _delete_tree(callers_directory(saved.id))
    for path in log_files(name):
        path.unlink(missing_ok=True)
    forget_runs(name)
    with editing_config() as config:
        config.agents.pop(name, None)
    return f"Removed {name} from this machine; its project folder and its record on the hub remain"


def _delete_tree(root: Path) -> None:
    """Delete a tree, including read-only folders. Symlinks are removed, never followed."""
    if root.is_symlink():
        root.unlink()
    elif root.exists():
        for parent, folders, _ in os.walk(root):
            for folder in (Path(parent, each) for each in folders):
                if not folder.is_symlink():
                    folder.chmod(stat.S_IRWXU)
        shutil.rmtree(root)
