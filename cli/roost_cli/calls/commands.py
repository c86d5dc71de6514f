"""Commands that call an agent, and that show past calls."""

import sys
from operator import itemgetter
from pathlib import Path
from typing import Annotated

import typer

from roost_cli.hub_requests import fetch_all_pages, request_for_agent, run
from roost_cli.options import (
    DEFAULT_RESUME_TIMEOUT,
    AgentName,
    AsJson,
    BaseUrl,
    CalledAgent,
    OutputFile,
    ResumeTimeout,
    WithFiles,
)
from roost_cli.terminal import (
    Columns,
    CommandError,
    print_line,
    print_listing,
    print_note,
)

app = typer.Typer()


Timeout = Annotated[
    float | None,
    typer.Option(min=0, help="Seconds before cancelling. Default: 300, or none when streaming."),
]
Queue = Annotated[
    str | None,
    typer.Option(metavar="DURATION", help="Wait this long for an offline agent, such as 8h."),
]
Interactive = Annotated[
    bool | None,
    typer.Option(help="Let the agent ask you questions. Default: on a terminal, or if detached."),
]
EndUser = Annotated[
    str | None, typer.Option(metavar="LABEL", help="Whom you call for; each gets a workspace.")
]
Session = Annotated[str | None, typer.Option(metavar="KEY", help="Continue a session.")]


@app.command()
def call(
    agent: AgentName,
    task: Annotated[str, typer.Option(help="What to ask.")],
    input_file: Annotated[Path | None, typer.Option(help="Text to add to the task.")] = None,
    input_encoding: Annotated[
        str | None, typer.Option(help="That file's encoding, if it is not Unicode.")
    ] = None,
    output_file: OutputFile = None,
    uploads: Annotated[
        list[Path] | None,
        typer.Option("--upload-file", help="A file or folder to send first. It may be repeated."),
    ] = None,
    with_files: WithFiles = False,
    data: Annotated[
        str | None, typer.Option(metavar="JSON", help="A JSON value, @FILE, or @- for stdin.")
    ] = None,
    attach: Annotated[
        list[Path] | None,
        typer.Option(help="A file for the hub to store with the call. It may be repeated."),
    ] = None,
    end_user: EndUser = None,
    session: Session = None,
    stream: Annotated[bool, typer.Option("--stream", help="Print the reply as it comes.")] = False,
    detach: Annotated[
        bool, typer.Option("--detach", help="Print the call's id, and leave it running.")
    ] = False,
    rating: Annotated[
        int | None, typer.Option("--rate", min=1, max=5, help="Rate the call when it is done.")
    ] = None,
    queue: Queue = None,
    interactive: Interactive = None,
    timeout: Timeout = None,
    resume_timeout: ResumeTimeout = DEFAULT_RESUME_TIMEOUT,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Ask an agent, and print its reply."""
    from roost_cli.calls.attachments import check_files, store_files
    from roost_cli.calls.calling import Turn, call_agent, start_detached
    from roost_cli.calls.data import parse_data
    from roost_cli.calls.printing import OutputOptions, rate_hint
    from roost_cli.calls.saving import Destination
    from roost_cli.calls.target import find_target
    from roost_cli.calls.transfers import send_files
    from roost_cli.calls.waiting import Waiting
    from roost_cli.files import read_text

    need_reply = {
        "--stream": stream,
        "--output-file": output_file,
        "--rate": rating,
        "--timeout": timeout,
    }
    if detach and (given := [flag for flag, value in need_reply.items() if value]):
        raise CommandError(f"--detach does not wait for the reply, so leave out {', '.join(given)}")
    waiting = Waiting.from_flags(queue, interactive, timeout, detach=detach)
    if input_file:
        task += "\n\n---\n\n" + read_text(input_file, input_encoding)
    destination = Destination(output_file, with_files)
    if not detach:
        destination.check()
    turn = Turn(task, session, with_files, end_user=end_user)
    turn.data = None if data is None else parse_data(data, input_encoding)
    files = check_files(attach or [])
    if uploads and end_user:
        raise CommandError("--upload-file cannot reach an --end-user's workspace; use --attach")
    target = find_target(base_url, agent, resume_timeout, to_send=True)
    if uploads:
        run(send_files(target, turn.call_id, uploads, as_json=as_json))
    if files:
        turn.attach = run(store_files(target, files))
    if detach:
        run(start_detached(target, turn, waiting, as_json=as_json))
        return
    text = run(call_agent(target, turn, OutputOptions(stream=stream, as_json=as_json), waiting))
    if not as_json and sys.stderr.isatty():
        print_note(f"Rate it with: {rate_hint(target.agent_id, turn.call_id)}")
    destination.save(target, turn.call_id, text, as_json=as_json)
    if rating:
        rate(turn.call_id, rating, target.agent_id, base_url)


@app.command()
def chat(
    agent: AgentName,
    message: Annotated[
        str | None, typer.Argument(help="Omit it for a prompt; /quit exits.")
    ] = None,
    session: Session = None,
    in_background: Annotated[
        bool, typer.Option("--async", help="Print each reply only when it is complete.")
    ] = False,
    thinking: Annotated[bool, typer.Option(help="Show the agent's thinking.")] = True,
    list_sessions: Annotated[
        bool, typer.Option("--list", help="List your sessions, or with --session show one.")
    ] = False,
    queue: Queue = None,
    interactive: Interactive = None,
    timeout: Timeout = None,
    resume_timeout: ResumeTimeout = DEFAULT_RESUME_TIMEOUT,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Have a conversation with an agent."""
    if list_sessions:
        _show_history(agent, session, as_json, base_url)
        return

    from roost_cli.calls.conversation import run_chat
    from roost_cli.calls.printing import OutputOptions
    from roost_cli.calls.target import find_target
    from roost_cli.calls.waiting import Waiting

    waiting = Waiting.from_flags(queue, interactive, timeout)
    output = OutputOptions(stream=not in_background, as_json=as_json, thinking=thinking)
    target = find_target(base_url, agent, resume_timeout, to_send=True)
    run_chat(target, message, session, output, waiting)


def _show_history(agent: str, session: str | None, as_json: bool, base_url: str | None) -> None:
    from roost_cli.calls.delegation import read_history, read_turns

    if session:
        found = read_turns(agent, base_url, session)
    else:
        found = fetch_all_pages(
            lambda query: read_history(agent, base_url, "sessions", query)["sessions"]
        )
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
    agent: CalledAgent,
    base_url: BaseUrl = None,
) -> None:
    """Rate one of your calls from 1 to 5."""
    body = {"call_id": call_id.strip(), "rating": rating}
    request_for_agent(agent, base_url, "POST", "/api/agents/{id}/rate", body)
    print_note(f"Rated {rating} of 5")
