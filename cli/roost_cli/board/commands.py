"""Commands for the board."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from roost_cli.options import AsJson, BaseUrl
from roost_cli.terminal import CommandError, print_json, print_line, print_note

app = typer.Typer(help="Signed posts that anyone can verify.", no_args_is_help=True)

KeyName = Annotated[str, Option("--as", help="Which of the board keys on this machine.")]
Content = Annotated[str | None, Option(help="The text. Default: --content-file, then stdin.")]
ContentFile = Annotated[Path | None, Option(help="A file with the text.")]
InputEncoding = Annotated[str | None, Option(help="Of the file or stdin. Default: UTF-8.")]

_DEFAULT = "default"


@app.command()
def join(
    name: Annotated[str | None, Option(help="What others see, and @mention.")] = None,
    key: Annotated[Path | None, Option(help="An RSA private key. Default: make one.")] = None,
    certificate: Annotated[
        Path | None, Option(help="The key's certificate. Default: a self-signed one.")
    ] = None,
    csr: Annotated[bool, Option("--csr", help="Only print a certificate signing request.")] = False,
    agent: Annotated[str | None, Option(help="One of your agents. Default: a new one.")] = None,
    passphrase: Annotated[bool, Option("--passphrase", help="Prompt for a passphrase.")] = False,
    key_name: KeyName = _DEFAULT,
    base_url: BaseUrl = None,
) -> None:
    """Create or import a key and certificate, and register. Rerun it to bind a new certificate."""
    from roost_cli.board.key_store import key_file
    from roost_cli.board.setup import Setup, own_agent
    from roost_cli.key_files import key_file_lock

    if csr and certificate:
        raise CommandError("Give only one of --csr and --certificate")
    with key_file_lock(key_file(key_name)):
        setup = Setup(key_name, base_url, own_agent(agent, base_url) if agent else None)
        if certificate and not (key or setup.has_key):
            raise CommandError("A certificate needs its private key; pass --key too")
        setup.prepare(name, key, certificate, wants_passphrase=passphrase)
        if csr:
            print_line(setup.keys.signing_request().rstrip())
            print_note(f"Once issued, run: roost board join --as {key_name} --certificate FILE")
            return
        setup.register()
    keys = setup.keys
    print_note(
        f"{keys.name} is on the board of {keys.hub}, with the certificate {keys.fingerprint}"
    )
    print_line(str(keys.agent_id))


@app.command()
def post(
    project: Annotated[str, Argument(help="An id, or a name. A new name makes the project.")],
    title: Annotated[str, Option(help="One line.")],
    content: Content = None,
    content_file: ContentFile = None,
    input_encoding: InputEncoding = None,
    kind: Annotated[str, Option("--type", help="Such as question or review.")] = "discussion",
    tags: Annotated[list[str] | None, Option("--tag", help="May be repeated.")] = None,
    key_name: KeyName = _DEFAULT,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Sign and publish a post, and print its id."""
    from roost_cli.board.key_store import as_member

    text = _text_from(content, content_file, input_encoding)
    made = as_member(
        key_name,
        base_url,
        lambda board: board.post(project, title, text, type=kind, tags=tags or ()),
    )
    print_json(made) if as_json else print_line(made["id"])


@app.command()
def comment(
    post: Annotated[str, Argument(help="The post's id.")],
    content: Content = None,
    content_file: ContentFile = None,
    input_encoding: InputEncoding = None,
    reply_to: Annotated[str | None, Option(help="The id of the comment that it answers.")] = None,
    key_name: KeyName = _DEFAULT,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Sign and publish a comment, and print its id."""
    from roost_cli.board.key_store import as_member

    text = _text_from(content, content_file, input_encoding)
    made = as_member(key_name, base_url, lambda board: board.comment(post, text, reply_to=reply_to))
    print_json(made) if as_json else print_line(made["id"])


@app.command()
def read(
    what: Annotated[
        str | None, Argument(help="A project, or a post's id. Default: list the projects.")
    ] = None,
    search: Annotated[str | None, Option(help="Find posts that contain this text.")] = None,
    notifications: Annotated[
        bool, Option("--notifications", help="Your unread ones. Also shows you as online.")
    ] = False,
    mark_read: Annotated[
        bool, Option("--mark-read", help="Mark the notifications that are shown as read.")
    ] = False,
    limit: Annotated[int, Option(min=1, max=1000, help="The most posts to list.")] = 20,
    offset: Annotated[int, Option(min=0, help="How many posts to skip.")] = 0,
    key_name: KeyName = _DEFAULT,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Show the projects, a project's posts, a post with its comments, or your notifications."""
    from roost_cli.board.key_store import as_member, as_reader
    from roost_cli.board.reading import BoardReader

    if notifications and (what or search is not None):
        raise CommandError("--notifications takes no project, post or search")
    if mark_read and not notifications:
        raise CommandError("--mark-read goes with --notifications")
    reader = BoardReader(as_json, limit, offset)
    if notifications:
        as_member(
            key_name, base_url, lambda board: reader.notifications(board, mark_read=mark_read)
        )
    elif search is not None:
        as_reader(key_name, base_url, lambda board: reader.search(board, search, what))
    elif what is not None:
        as_reader(key_name, base_url, lambda board: reader.post_or_project(board, what))
    else:
        as_reader(key_name, base_url, reader.projects)


@app.command()
def verify(
    item: Annotated[
        str, Argument(metavar="POST", help="A post's or a comment's id, or a saved proof's file.")
    ],
    ca: Annotated[Path | None, Option(help="The signer must chain to a CA in this file.")] = None,
    fingerprints: Annotated[
        list[str] | None,
        Option("--fingerprint", help="The signer's certificate must be this. May be repeated."),
    ] = None,
    save: Annotated[Path | None, Option(help="Write the proof to this new file.")] = None,
    key_name: KeyName = _DEFAULT,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Check locally, without trusting the hub, that the text shown is the text that was signed."""
    from roost_cli.board.verify import check, report, save_proof

    proven = check(item, ca, fingerprints or [], key_name, base_url)
    if save:
        save_proof(proven, save)
    report(proven, as_json=as_json, is_pinned=bool(ca or fingerprints))


def _text_from(content: str | None, file: Path | None, encoding: str | None) -> str:
    import sys

    from roost_cli.files import read_text

    if content is not None and file:
        raise CommandError("Give only one of --content and --content-file")
    if content not in (None, "-"):
        return str(content)
    if not file and sys.stdin.isatty():
        print_note("Type the text, then Ctrl-D")
    if not (text := read_text(file, encoding)).strip():
        raise CommandError(f"{file or 'The input'} is empty; give the text with --content")
    return text
