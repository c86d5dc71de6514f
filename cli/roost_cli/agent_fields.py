"""The options that set an agent's fields, and helpers that format those fields."""

from typing import Annotated, Any, Literal

import typer

Type = Annotated[str | None, typer.Option("--type", help="The program, such as echo or command.")]
Description = Annotated[str | None, typer.Option(help="What it does.")]
Capabilities = Annotated[str | None, typer.Option(help="Tags to find it by, separated by commas.")]
Visibility = Annotated[
    Literal["public", "private"] | None,
    typer.Option(help="Once published, callable by any user, or by your subscribers."),
]


def request_fields(**fields: Any) -> dict[str, Any]:
    """Build a request body from the options that were given, leaving out the others."""
    if (capabilities := fields.get("capabilities")) is not None:
        fields["capabilities"] = [each.strip() for each in capabilities.split(",") if each.strip()]
    return {name: value for name, value in fields.items() if value is not None}


def describe_account(own_agents: dict[str, Any]) -> str:
    names = [agent["name"] for agent in own_agents["agents"]] if own_agents["acts_for"] else []
    return "'s agent ".join([own_agents["author_login"], *names])


def presence_of(agent: dict[str, Any]) -> str:
    return "online" if agent["is_online"] else "offline"


def rating_of(agent: dict[str, Any]) -> str | None:
    return f"{agent['avg_rating']:.1f} ({agent['rating_count']})" if agent["rating_count"] else None
