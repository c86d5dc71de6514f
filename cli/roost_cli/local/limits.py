"""Commands for the limits of the queue that the local agents share."""

from typing import Annotated

import typer

from roost_cli.options import AsJson
from roost_cli.terminal import CommandError, print_fields, print_json

app = typer.Typer()
runtime = typer.Typer(help="The queue that your local agents share.", no_args_is_help=True)
app.add_typer(runtime, name="runtime")

_ACTIVE_HELP = "How many requests run at once, over all local agents."


@app.command()
def config(
    show_only: Annotated[bool, typer.Option("--show", help="Show the limits.")] = False,
    max_concurrent: Annotated[int | None, typer.Option(metavar="N", help=_ACTIVE_HELP)] = None,
    to_defaults: Annotated[bool, typer.Option("--reset", help="Restore the defaults.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show or change how many requests your local agents work on at once."""
    _check("--max-concurrent", max_concurrent, 1, 10_000)
    if to_defaults or max_concurrent is not None:
        _change(from_defaults=to_defaults, max_active_requests=max_concurrent)
    show(as_json)


@runtime.command()
def show(as_json: AsJson = False) -> None:
    """Show the queue's limits, and how full it is."""
    import msgspec

    from roost.config import load_config
    from roost_adapters.queue_state import read_loads

    limits, loads = load_config().runtime, read_loads().values()
    active, waiting = sum(each.active for each in loads), sum(each.waiting for each in loads)
    if as_json:
        print_json({**msgspec.structs.asdict(limits), "active": active, "waiting": waiting})
        return
    print_fields(
        {
            "max_active_requests": limits.max_active_requests,
            "queue_wait_timeout": f"{limits.queue_wait_timeout_ms / 1000:g} s",
            "queue_max_length": limits.queue_max_length,
            "now": f"{active} active, {waiting} waiting",
        }
    )


@runtime.command("set")
def set_limits(
    max_active_requests: Annotated[int | None, typer.Option(metavar="N", help=_ACTIVE_HELP)] = None,
    queue_wait_timeout: Annotated[
        int | None, typer.Option(metavar="S", help="How many seconds a request may wait.")
    ] = None,
    queue_max_length: Annotated[
        int | None, typer.Option(metavar="N", help="How many requests may wait.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Change the queue's limits. Running agents follow at once."""
    if (max_active_requests, queue_wait_timeout, queue_max_length) == (None, None, None):
        raise CommandError(
            "Give at least one of --max-active-requests, --queue-wait-timeout or --queue-max-length"
        )
    _check("--max-active-requests", max_active_requests, 1, 10_000)
    _check("--queue-wait-timeout", queue_wait_timeout, 1, 86_400)
    _check("--queue-max-length", queue_max_length, 0, 100_000)
    _change(
        max_active_requests=max_active_requests,
        queue_wait_timeout_ms=queue_wait_timeout and queue_wait_timeout * 1000,
        queue_max_length=queue_max_length,
    )
    show(as_json)


@runtime.command()
def reset(as_json: AsJson = False) -> None:
    """Restore the queue's default limits."""
    _change(from_defaults=True)
    show(as_json)


def _check(flag: str, value: int | None, lowest: int, highest: int) -> None:
    if value is not None and not lowest <= value <= highest:
        raise CommandError(f"{flag} cannot be {value}; give a number from {lowest} to {highest}")


def _change(*, from_defaults: bool = False, **limits: int | None) -> None:
    import msgspec

    from roost.config import QueueLimits, editing_config

    given = {name: value for name, value in limits.items() if value is not None}
    with editing_config() as saved:
        before = QueueLimits() if from_defaults else saved.runtime
        saved.runtime = msgspec.structs.replace(before, **given)
