"""Every route of every API."""

from roost_hub.api import board
from roost_hub.api.a2a import routes as a2a
from roost_hub.api.board import site
from roost_hub.api.files import results, signals, stored, transfers
from roost_hub.api.mail import routes as mail
from roost_hub.api.operations import metrics, openapi, probes
from roost_hub.api.platform import (
    account,
    admin,
    agents,
    calls,
    directory,
    history,
    identity,
    questions,
    records,
    signin,
    subscriptions,
)
from roost_hub.api.relay import agent_calls
from roost_hub.api.relay import agents as relay_agents
from roost_hub.api.relay import calls as relay_calls
from roost_hub.api.skills import routes as skills

# Routes are tried in order, so the busiest come first.
_GROUPS = (
    *(relay_calls.api, calls.api, mail.api, agent_calls.api, a2a.api, history.api),
    *(transfers.api, results.api, signals.api, signals.relay_api, directory.api, questions.api),
    stored.api,
    *(relay_agents.api, agents.api, account.api, admin.api, signin.api, identity.api),
    *(subscriptions.api, skills.api, *board.GROUPS, probes.api, metrics.api, openapi.api),
    records.api,  # Last, since a request id may look like the rest of any route under its call.
)
ENDPOINTS = [endpoint for group in _GROUPS for endpoint in group.endpoints]

BOARD_FALLBACK = site.fallback.endpoints
FALLBACK = probes.fallback.endpoints
