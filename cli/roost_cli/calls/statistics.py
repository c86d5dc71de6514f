"""`roost stats`: calls, ratings, tokens and cost."""

from operator import itemgetter
from typing import Annotated, Any, Literal

import typer

from roost_cli.agent_fields import rating_of
from roost_cli.amounts import describe_cost, describe_tokens
from roost_cli.hub_requests import request, request_for_agent
from roost_cli.options import AsJson, BaseUrl
from roost_cli.terminal import Columns, print_fields, print_json, print_line, print_listing

app = typer.Typer()

_MAX_BAR_LENGTH = 30
_TOKENS = ("input_tokens", "output_tokens", "cached_tokens")
_OUTCOMES: Columns = {
    "CALLS": itemgetter("total_calls"),
    "COMPLETED": itemgetter("completed"),
    "FAILED": itemgetter("failed"),
}
_USAGE: Columns = {
    "TOKENS": lambda found: describe_tokens(*map(found.get, _TOKENS)),
    "COST": lambda found: describe_cost(found.get("cost_usd")),
}
_TOTALS: Columns = {
    **_OUTCOMES,
    "AVERAGE": lambda found: f"{found['avg_duration_ms'] / 1000:.1f} s",
    "RATING": rating_of,
    **_USAGE,
}


@app.command()
def stats(
    agent: Annotated[str | None, typer.Option(help="Default: each of your agents.")] = None,
    period: Literal["day", "week", "month"] = "week",
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Show calls, ratings, tokens and cost. For another user's agent, only your calls count."""
    path = f"/api/agents/{{id}}/stats?period={period}"
    if agent is None:
        every = [
            {
                "id": each["id"],
                "name": each["name"],
                **request_for_agent(each["id"], base_url, "GET", path),
            }
            for each in request(base_url, "GET", "/api/developer/agents")["agents"]
        ]
        hint = "You have no agents; for somebody else's, pass --agent"
        print_listing(every, as_json, {"AGENT": itemgetter("name"), **_TOTALS}, hint)
        if not as_json:
            _print_callers(every)
    elif as_json:
        print_json(request_for_agent(agent, base_url, "GET", path))
    else:
        found = request_for_agent(agent, base_url, "GET", path)
        print_fields({name.capitalize(): cell(found) for name, cell in _TOTALS.items()})
        _print_callers([found])
        _print_chart(found["calls_by_day"])


def _print_callers(agents: list[dict[str, Any]]) -> None:
    """Print each caller's totals over these agents, the most costly first."""
    counted = ("total_calls", "completed", "failed", "cost_usd", *_TOKENS)
    callers: dict[str, dict[str, Any]] = {}
    for row in (row for agent in agents for row in agent.get("by_caller") or ()):
        is_agent = row["caller_id"].startswith("agent-")
        name = row["caller_id"] if is_agent else row.get("login") or row["caller_id"]
        total = callers.setdefault(row["caller_id"], {"name": name, **dict.fromkeys(counted, 0)})
        for field in counted:
            total[field] += row.get(field) or 0
    if rows := sorted(callers.values(), key=itemgetter("cost_usd", "total_calls"), reverse=True):
        print_line("")
        print_listing(rows, False, {"CALLER": itemgetter("name"), **_OUTCOMES, **_USAGE}, "")


def _print_chart(days: list[dict[str, Any]]) -> None:
    most = max(1, *(day["count"] for day in days))
    print_line("")
    for day in days:
        bar = "#" * -(-day["count"] * _MAX_BAR_LENGTH // most)
        counts = f"{day['date']}  {day['count']:>{len(str(most))}}"
        print_line(f"{counts}  {bar}  {describe_cost(day.get('cost_usd'))}".rstrip())
