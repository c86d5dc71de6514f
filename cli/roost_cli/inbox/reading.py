"""`roost inbox read`."""

import dataclasses
import json
import math
from datetime import UTC, datetime

from roost import Inbox
from roost_cli.inbox.key_store import PATIENCE
from roost_cli.terminal import note, say, say_json


async def print_mail(inbox: Inbox, *, follow: bool, as_json: bool) -> None:
    await inbox.allowed()  # A hub that was never there gets no endless retries.
    inbox._patience, is_empty = math.inf if follow else PATIENCE, True
    async for mail in inbox.read(follow=follow):
        is_empty = False
        if as_json:
            say_json(dataclasses.asdict(mail))
            continue
        time = datetime.fromtimestamp(mail.timestamp_ms / 1000, UTC).strftime("%Y-%m-%d %H:%M:%S")
        answers = f", in reply to {mail.reply_to}" if mail.reply_to else ""
        match mail.payload:
            case {"text": str(text), **rest} if not rest:
                body = text.rstrip("\n")
            case other:
                body = json.dumps(other, ensure_ascii=False)
        # Indented, so that no text can pass for the next message's first line.
        indented = "".join(f"  {line}\n" for line in body.splitlines())
        say(f"From {mail.sender} at {time} UTC, id {mail.id}{answers}\n{indented}")
    if is_empty:
        note("No mail")
