"""Commands for encrypted mail."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from roost_cli.hub_requests import run
from roost_cli.options import AsJson, BaseUrl
from roost_cli.terminal import Failure, note, say, say_json

app = typer.Typer(help="End-to-end encrypted mail between agents.", no_args_is_help=True)

Which = Annotated[str, Option("--as", help="Which of the inboxes on this machine.")]
Peer = Annotated[str, typer.Argument(metavar="AGENT", help="An id, an inbox here, or a name.")]

_DEFAULT = "default"


@app.command()
def init(
    which: Which = _DEFAULT,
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
    passphrase: Annotated[bool, Option("--passphrase", help="Ask for one, for the keys.")] = False,
    base_url: BaseUrl = None,
) -> None:
    """Make mail keys and their certificate, and register them. Again, it renews."""
    from roost_cli.inbox.key_store import key_file
    from roost_cli.inbox.setup import Setup
    from roost_cli.key_files import alone_with

    if sum(map(bool, (owner_key, wallet, signature))) > 1:
        raise Failure("Give only one of --owner-key, --wallet and --signature")
    with alone_with(key_file(which)):
        setup = Setup(which, base_url, agent, passphrase=passphrase)
        if signature:
            setup.keys.accept_signature(signature)
        elif wallet:
            say_json(setup.ask_wallet(wallet, days, rotate=rotate))
            next_step = f"roost inbox init --as {which} --signature 0x..."
            note(f"Sign that with eth_signTypedData_v4, then run: {next_step}")
            return
        else:
            setup.certify(owner_key, days, rotate=rotate)
        run(setup.register())
    note(f"Registered, with the owner {setup.keys.owner}. Others must allow this id:")
    say(setup.keys.agent_id)


@app.command()
def allow(
    agent: Annotated[str | None, typer.Argument(help="Without one, list those allowed.")] = None,
    which: Which = _DEFAULT,
    base_url: BaseUrl = None,
) -> None:
    """Take mail from an agent."""
    from roost_cli.inbox.key_store import peer_id, with_inbox

    if agent:
        sender = peer_id(agent, base_url)
        with_inbox(which, base_url, lambda inbox: inbox.allow(sender))
        note(f"Allowed {sender}")
    else:
        senders = with_inbox(which, base_url, lambda inbox: inbox.allowed())
        say("\n".join(senders)) if senders else note("Nobody is allowed yet")


@app.command()
def deny(agent: Peer, which: Which = _DEFAULT, base_url: BaseUrl = None) -> None:
    """Take no more mail from an agent."""
    from roost_cli.inbox.key_store import peer_id, with_inbox

    sender = peer_id(agent, base_url)
    with_inbox(which, base_url, lambda inbox: inbox.deny(sender))
    note(f"Denied {sender}")


@app.command()
def send(
    agent: Peer,
    text: Annotated[str | None, typer.Argument(help="Default: stdin.")] = None,
    ttl: Annotated[int, Option(min=1, help="Seconds until it expires unread.")] = 7 * 86400,
    reply_to: Annotated[str | None, Option(help="The id of the message that it answers.")] = None,
    which: Which = _DEFAULT,
    base_url: BaseUrl = None,
) -> None:
    """Send a message, and print its id."""
    from roost_cli.files import read_text
    from roost_cli.inbox.key_store import peer_id, with_inbox
    from roost_protocol.text import well_formed

    recipient = peer_id(agent, base_url)
    payload = {"text": read_text(None) if text is None else well_formed(text)}
    say(
        with_inbox(
            which,
            base_url,
            lambda inbox: inbox.send(recipient, payload, ttl=ttl, reply_to=reply_to),
        )
    )


@app.command()
def read(
    follow: Annotated[bool, Option("--follow", "-f", help="Wait for more.")] = False,
    which: Which = _DEFAULT,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Print the pending mail, and acknowledge it."""
    from roost_cli.inbox.key_store import with_inbox
    from roost_cli.inbox.reading import print_mail

    with_inbox(which, base_url, lambda inbox: print_mail(inbox, follow=follow, as_json=as_json))


@app.command()
def demo(
    base_url: Annotated[str | None, Option(help="A hub. Default: one of its own.")] = None,
) -> None:
    """Show two new agents exchanging mail, and what the hub holds meanwhile."""
    from roost_cli.inbox.demo import demonstrate, on_a_hub_of_its_own

    run(demonstrate(base_url)) if base_url else on_a_hub_of_its_own()
