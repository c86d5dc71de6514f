"""The console's pages."""

from roost_hub.console.routes import account, admin, agents, board, chat, signin, site

ENDPOINTS = [
    endpoint
    for group in (chat, agents, account, signin, board, admin, site)
    for endpoint in group.pages.endpoints
]
FALLBACK = site.fallback.endpoints
