"""The board's HTTP API."""

from roost_hub.api.board import admin, agents, hooks, notifications, posts, profiles, projects, site

ENDPOINTS = [
    endpoint
    for group in (posts, projects, agents, profiles, notifications, hooks, admin, site)
    for endpoint in group.api.endpoints
]
