"""The board's HTTP API."""

from roost_hub.api.board import admin, agents, hooks, notifications, posts, profiles, projects, site

GROUPS = [
    each.api for each in (posts, projects, agents, profiles, notifications, hooks, admin, site)
]
