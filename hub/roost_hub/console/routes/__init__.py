"""The console's pages."""

from roost_hub.console.routes import account, admin, agents, board, chat, files, signin, site

ENDPOINTS = [
    endpoint
    for group in (chat, files, agents, account, signin, board, admin, site)
    for endpoint in group.pages.endpoints
]
FALLBACK = site.fallback.endpoints
