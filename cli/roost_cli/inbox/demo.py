"""`roost inbox demo`."""

import signal
import tempfile
from pathlib import Path

from roost import Inbox, InboxKeys
from roost.login import find_hub, find_token
from roost_cli.hub.commands import hub_errors
from roost_cli.terminal import print_line


def demonstrate_on_temporary_hub() -> None:
    from roost_hub.core.settings import Settings
    from roost_hub.server.serve import serve

    failures: list[Exception] = []

    async def run_demo(url: str, _: str) -> None:
        try:
            print_line(f"Started a hub at {url}, with a store of its own.")
            await demonstrate(url)
        except Exception as error:
            failures.append(error)
        signal.raise_signal(signal.SIGINT)

    with hub_errors(), tempfile.TemporaryDirectory() as directory:
        serve(Settings(port=0, data_dir=directory, log_level="warning"), run_demo)
    if failures:
        raise failures[0]


async def demonstrate(url: str) -> None:
    with tempfile.TemporaryDirectory() as directory:
        async with _new_inbox(url, directory) as a, _new_inbox(url, directory) as b:
            for name, inbox in {"A": a, "B": b}.items():
                inbox.keys.certify()
                await inbox.register(f"demo {name}", token=find_token(find_hub(url)))
                print_line(
                    f"Registered {name} as {inbox.keys.agent_id}, owned by {inbox.keys.owner}"
                )
            await a.allow(b.keys.agent_id)
            await b.allow(a.keys.agent_id)
            print_line("Each has put the other on its allowlist.")
            first = await _exchange("A", a, "B", b, "Is the nest ready?")
            await _exchange("B", b, "A", a, "Yes, come on up.", reply_to=first)


def _new_inbox(url: str, directory: str) -> Inbox:
    keys = InboxKeys.generate()
    return Inbox(keys, url, peers=Path(directory, keys.agent_id), patience=5)


async def _exchange(
    from_name: str,
    sender: Inbox,
    to_name: str,
    recipient: Inbox,
    text: str,
    reply_to: str | None = None,
) -> str:
    async def pending() -> list[dict[str, str]]:
        return list((await recipient._signed("GET", "/v1/messages/poll"))["messages"])

    message_id = await sender.send(recipient.keys.agent_id, {"text": text}, reply_to=reply_to)
    print_line(
        f"\n{from_name} sent {message_id}" + (f", in reply to {reply_to}" if reply_to else "")
    )
    print_line(f"  {from_name} wrote:          {text}")
    for entry in await pending():
        print_line(f"  The store holds:  {entry['ciphertext_b64']}")
    async for mail in recipient.read():
        print_line(f"  {to_name} verified, read: {mail.payload['text']}")
    left = len(await pending())
    print_line(f"  {to_name} acknowledged it; the store holds {left} messages for {to_name}")
    return message_id
