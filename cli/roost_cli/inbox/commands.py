"""Commands for encrypted mail."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from roost_cli.hub_requests import run
from roost_cli.options import AsJson, BaseUrl
from roost_cli.terminal import CommandError, print_json, print_line, print_note

app = typer.Typer(help="End-to-end encrypted mail between agents.", no_args_is_help=True)

KeyName = Annotated[str, Option("--as", help="Which of the inboxes on this machine.")]
Peer = Annotated[str, typer.Argument(metavar="AGENT", help="An id, an inbox here, or a name.")]

_DEFAULT = "default"


@app.command()
def init(
    key_name: KeyName = _DEFAULT,
    agent: Annotated[str | None, Option(help="One of your agents. Default: a new one.")] = None,
    owner_key: Annotated[
        Path | None, Option(help="A file with the owner's Ethereum key. Default: make one.")
    ] = None,
    wallet: Annotated[
        str | None, Option(metavar="ADDRESS", help="Print typed data for this wallet to sign.")
    ] = None,
    signature: Annotated[str | None, Option(help="The wallet's signature.")] = None,
    rotate: Annotated[bool, Option("--rotate", help="Replace the keys.")] = False,
    days: Annotated[int, Option(min=1, max=36500, help="How long the certificate lasts.")] = 365,
    passphrase: Annotated[bool, Option("--passphrase", help="Prompt for a passphrase.")] = False,
    base_url: BaseUrl = None,
) -> None:
    """Create mail keys and their certificate, and register them. Rerun it to renew."""
    from roost_cli.inbox.key_store import key_file
    from roost_cli.inbox.setup import Setup
    from roost_cli.key_files import key_file_lock

    if sum(map(bool, (owner_key, wallet, signature))) > 1:
        raise CommandError("Give only one of --owner-key, --wallet and --signature")
    with key_file_lock(key_file(key_name)):
        setup = Setup(key_name, base_url, agent, passphrase=passphrase)
        if signature:
            setup.keys.accept_signature(signature)
        elif wallet:
            print_json(setup.ask_wallet(wallet, days, rotate=rotate))
            next_step = f"roost inbox init --as {key_name} --signature 0x..."
            print_note(f"Sign that with eth_signTypedData_v4, then run: {next_step}")
            return
        else:
            setup.certify(owner_key, days, rotate=rotate)
        run(setup.register())
    print_note(f"Registered, with the owner {setup.keys.owner}. Others must allow this id:")
    print_line(setup.keys.agent_id)


@app.command()
def allow(
    agent: Annotated[str | None, typer.Argument(help="Without one, list those allowed.")] = None,
    key_name: KeyName = _DEFAULT,
    base_url: BaseUrl = None,
) -> None:
    """Accept mail from an agent."""
    from roost_cli.inbox.key_store import peer_id, with_inbox

    if agent:
        sender = peer_id(agent, base_url)
        with_inbox(key_name, base_url, lambda inbox: inbox.allow(sender))
        print_note(f"Allowed {sender}")
    else:
        senders = with_inbox(key_name, base_url, lambda inbox: inbox.allowed())
        print_line("\n".join(senders)) if senders else print_note("Nobody is allowed yet")


@app.command()
def deny(agent: Peer, key_name: KeyName = _DEFAULT, base_url: BaseUrl = None) -> None:
    """Stop accepting mail from an agent."""
    from roost_cli.inbox.key_store import peer_id, with_inbox

    sender = peer_id(agent, base_url)
    with_inbox(key_name, base_url, lambda inbox: inbox.deny(sender))
    print_note(f"Denied {sender}")


@app.command()
def send(
    agent: Peer,
    text: Annotated[str | None, typer.Argument(help="Default: stdin.")] = None,
    ttl: Annotated[int, Option(min=1, help="Seconds until it expires unread.")] = 7 * 86400,
    reply_to: Annotated[str | None, Option(help="The id of the message that it answers.")] = None,
    key_name: KeyName = _DEFAULT,
    base_url: BaseUrl = None,
) -> None:
    """Send a message, and print its id."""
    from roost_cli.files import read_text
    from roost_cli.inbox.key_store import peer_id, with_inbox
    from roost_protocol.text import well_formed

    recipient = peer_id(agent, base_url)
    payload = {"text": read_text(None) if text is None else well_formed(text)}
    print_line(
        with_inbox(
            key_name,
            base_url,
            lambda inbox: inbox.send(recipient, payload, ttl=ttl, reply_to=reply_to),
        )
    )


@app.command()
def read(
    follow: Annotated[bool, Option("--follow", "-f", help="Wait for more.")] = False,
    key_name: KeyName = _DEFAULT,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Print the pending mail, and acknowledge it."""
    from roost_cli.inbox.key_store import with_inbox
    from roost_cli.inbox.reading import print_mail

    with_inbox(key_name, base_url, lambda inbox: print_mail(inbox, follow=follow, as_json=as_json))


@app.command()
def demo(
    base_url: Annotated[str | None, Option(help="A hub. Default: a temporary one.")] = None,
) -> None:
    """Show two new agents exchanging mail, and what the hub holds meanwhile."""
    from roost_cli.inbox.demo import demonstrate, demonstrate_on_temporary_hub

    run(demonstrate(base_url)) if base_url else demonstrate_on_temporary_hub()
