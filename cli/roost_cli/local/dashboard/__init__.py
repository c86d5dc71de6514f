"""The live dashboard that `roost list` shows on a terminal."""

from roost_cli.local.dashboard.app import Dashboard

__all__ = ["Dashboard"]
