"""Commands that call an agent, and that show past calls."""

from operator import itemgetter
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from roost_cli.agent_fields import rating_of
from roost_cli.hub_requests import fetch_all_pages, quote_segment, request, request_for_agent, run
from roost_cli.options import AgentName, AsJson, BaseUrl
from roost_cli.terminal import (
    Columns,
    print_fields,
    print_json,
    print_line,
    print_listing,
    print_note,
)

app = typer.Typer()

_MAX_BAR_LENGTH = 30

Timeout = Annotated[
    float | None,
    typer.Option(min=0, help="Seconds before giving up. Default: 300, or none when streaming."),
]


@app.command()
def call(
    agent: AgentName,
    task: Annotated[str, typer.Option(help="What to ask.")],
    input_file: Annotated[Path | None, typer.Option(help="Text to add to the task.")] = None,
    input_encoding: Annotated[
        str | None, typer.Option(help="That file's encoding, if it is not Unicode.")
    ] = None,
    output_file: Annotated[
        Path | None, typer.Option(help="Save the reply's text here too.")
    ] = None,
    uploads: Annotated[
        list[Path] | None,
        typer.Option("--upload-file", help="A file or folder to send first. It may be repeated."),
    ] = None,
    with_files: Annotated[
        bool, typer.Option("--with-files", help="Fetch the files that the agent has made for you.")
    ] = False,
    stream: Annotated[bool, typer.Option("--stream", help="Print the reply as it comes.")] = False,
    rating: Annotated[
        int | None, typer.Option("--rate", min=1, max=5, help="Rate the call when it is done.")
    ] = None,
    timeout: Timeout = None,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Ask an agent, and print its reply."""
    from roost_cli.calls.replies import OutputOptions, call_once, caller_login
    from roost_cli.calls.transfers import fetch_files
    from roost_cli.files import check_folder, check_writable, read_text

    if input_file:
        task += "\n\n---\n\n" + read_text(input_file, input_encoding)
    if output_file:
        check_writable(output_file)
    directory = output_file.parent / "files" if output_file else Path("agent-output")
    if with_files:
        check_folder(directory)
    output = OutputOptions(stream=stream, as_json=as_json, timeout=timeout, with_files=with_files)
    login = caller_login(base_url, agent)
    reply = run(call_once(login, agent, task, uploads or (), output))
    if output_file:
        output_file.write_bytes(reply.text.encode())
    if with_files:
        run(fetch_files(login, reply.agent_id, reply.done_event, directory, as_json=as_json))
    if rating:
        rate(reply.call_id, rating, reply.agent_id, base_url)


@app.command()
def chat(
    agent: AgentName,
    message: Annotated[
        str | None, typer.Argument(help="Omit it for a prompt; /quit exits.")
    ] = None,
    session: Annotated[str | None, typer.Option(metavar="KEY", help="Continue a session.")] = None,
    in_background: Annotated[
        bool, typer.Option("--async", help="Print each reply only when it is complete.")
    ] = False,
    thinking: Annotated[bool, typer.Option(help="Show the agent's thinking.")] = True,
    list_sessions: Annotated[
        bool, typer.Option("--list", help="List your sessions, or with --session show one.")
    ] = False,
    timeout: Timeout = None,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Have a conversation with an agent."""
    if list_sessions:
        _show_history(agent, session, as_json, base_url)
        return

    from roost_cli.calls.conversation import run_chat
    from roost_cli.calls.replies import OutputOptions

    output = OutputOptions(
        stream=not in_background, as_json=as_json, timeout=timeout, thinking=thinking
    )
    run_chat(base_url, agent, message, session, output)


def _show_history(agent: str, session: str | None, as_json: bool, base_url: str | None) -> None:
    from roost_cli.calls.delegation import read_history

    path, field = (
        (f"sessions/{quote_segment(session)}", "turns") if session else ("sessions", "sessions")
    )
    found = fetch_all_pages(lambda query: read_history(agent, base_url, path, query)[field])
    if session and not as_json:
        for turn in found:
            answer = turn.get("reply", f"[{turn.get('error_message', turn['status'])}]")
            print_line(f"> {turn['message']}\n{answer.rstrip()}\n")
        return
    columns: Columns = {
        "SESSION": itemgetter("session_key"),
        "LAST ACTIVE": lambda each: each["last_active_at"][:16].replace("T", " "),
        "TITLE": itemgetter("title"),
    }
    print_listing(found, as_json, columns, "No sessions yet")


@app.command()
def rate(
    call_id: str,
    rating: Annotated[int, typer.Argument(min=1, max=5)],
    agent: Annotated[str, typer.Option(help="The agent that was called.")],
    base_url: BaseUrl = None,
) -> None:
    """Rate one of your calls from 1 to 5."""
    body = {"call_id": call_id.strip(), "rating": rating}
    request_for_agent(agent, base_url, "POST", "/api/agents/{id}/rate", body)
    print_note(f"Rated {rating} of 5")


@app.command()
def stats(
    agent: Annotated[str | None, typer.Option(help="Default: each of your agents.")] = None,
    period: Literal["day", "week", "month"] = "week",
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Show calls and ratings. For another user's agent, only your own calls are counted."""
    path = f"/api/agents/{{id}}/stats?period={period}"
    columns: Columns = {
        "CALLS": itemgetter("total_calls"),
        "COMPLETED": itemgetter("completed"),
        "FAILED": itemgetter("failed"),
        "AVERAGE": lambda found: f"{found['avg_duration_ms'] / 1000:.1f} s",
        "RATING": rating_of,
    }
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
        print_listing(every, as_json, {"AGENT": itemgetter("name"), **columns}, hint)
    elif as_json:
        print_json(request_for_agent(agent, base_url, "GET", path))
    else:
        found = request_for_agent(agent, base_url, "GET", path)
        print_fields({name.capitalize(): cell(found) for name, cell in columns.items()})
        _print_chart(found["calls_by_day"])


def _print_chart(days: list[dict[str, Any]]) -> None:
    most = max(1, *(day["count"] for day in days))
    print_line("")
    for day in days:
        bar = "#" * -(-day["count"] * _MAX_BAR_LENGTH // most)
        print_line(f"{day['date']}  {day['count']:>{len(str(most))}}  {bar}".rstrip())
