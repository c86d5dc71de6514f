"""`roost calls`: commands for a call that was made earlier."""

from typing import Annotated

import typer

from roost_cli.hub_requests import run
from roost_cli.options import (
    DEFAULT_RESUME_TIMEOUT,
    AsJson,
    BaseUrl,
    CalledAgent,
    OutputFile,
    ResumeTimeout,
    WithFiles,
)

app = typer.Typer(
    help="List and show calls, or watch, wait for, answer or cancel one.", no_args_is_help=True
)

CallId = Annotated[str, typer.Argument(help="As `roost call --detach` prints it.")]
Timeout = Annotated[
    float | None, typer.Option(min=0, help="Seconds before giving up. The call goes on.")
]


@app.command("watch", help="Print a call's reply as it comes. Ctrl-C leaves it running.")
@app.command("wait", help="Print a call's reply when it is complete. Ctrl-C leaves it running.")
def watch_or_wait(
    context: typer.Context,
    call_id: CallId,
    agent: CalledAgent,
    output_file: OutputFile = None,
    with_files: WithFiles = False,
    timeout: Timeout = None,
    resume_timeout: ResumeTimeout = DEFAULT_RESUME_TIMEOUT,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    from roost_cli.calls.calling import attach_to_call
    from roost_cli.calls.printing import OutputOptions
    from roost_cli.calls.saving import Destination
    from roost_cli.calls.target import find_target

    destination = Destination(output_file, with_files)
    destination.check()
    target, call_id = find_target(base_url, agent, resume_timeout), call_id.strip()
    output = OutputOptions(stream=context.info_name == "watch", as_json=as_json)
    text = run(attach_to_call(target, call_id, output, timeout, with_files=with_files))
    destination.save(target, call_id, text, as_json=as_json)


@app.command()
def cancel(call_id: CallId, agent: CalledAgent, base_url: BaseUrl = None) -> None:
    """Stop the agent's work on a call."""
    from roost_cli.calls.calling import cancel_call
    from roost_cli.calls.target import find_target

    run(cancel_call(find_target(base_url, agent), call_id.strip()))


@app.command()
def questions(as_json: AsJson = False, base_url: BaseUrl = None) -> None:
    """List the questions that wait for you, as a caller or as an agent's owner."""
    from roost_cli.calls.answering import print_questions

    run(print_questions(base_url, as_json=as_json))


@app.command()
def answer(
    call_id: CallId,
    answer: Annotated[str, typer.Argument(help="Any text; for an approval, allow or deny.")],
    agent: CalledAgent,
    question: Annotated[
        str | None, typer.Option(metavar="ID", help="Needed if the call has several open.")
    ] = None,
    reason: Annotated[str | None, typer.Option(help="Tell the agent why.")] = None,
    resume_timeout: ResumeTimeout = DEFAULT_RESUME_TIMEOUT,
    base_url: BaseUrl = None,
) -> None:
    """Answer a question that an agent has asked."""
    from roost_cli.calls.answering import answer_question
    from roost_cli.calls.target import find_target

    target = find_target(base_url, agent, resume_timeout)
    run(answer_question(target, call_id.strip(), question, answer, reason))
