"""`roost inbox read`."""

import dataclasses
import json
import math
from datetime import UTC, datetime

from roost import Inbox
from roost_cli.inbox.key_store import RETRY_SECONDS
from roost_cli.terminal import print_json, print_line, print_note


async def print_mail(inbox: Inbox, *, follow: bool, as_json: bool) -> None:
    # Fail soon if the hub is down, before --follow turns on unlimited retries.
    await inbox.allowed()
    inbox._retry_timeout, is_empty = math.inf if follow else RETRY_SECONDS, True
    async for mail in inbox.read(follow=follow):
        is_empty = False
        if as_json:
            print_json(dataclasses.asdict(mail))
            continue
        time = datetime.fromtimestamp(mail.timestamp_ms / 1000, UTC).strftime("%Y-%m-%d %H:%M:%S")
        answers = f", in reply to {mail.reply_to}" if mail.reply_to else ""
        match mail.payload:
            case {"text": str(text), **rest} if not rest:
                body = text.rstrip("\n")
            case other:
                # Not orjson: a sender's payload may hold integers beyond 64 bits.
                body = json.dumps(other, ensure_ascii=False)
        # Indent the body, so that it cannot be mistaken for the next message's heading.
        indented = "".join(f"  {line}\n" for line in body.splitlines())
        print_line(f"From {mail.sender} at {time} UTC, id {mail.id}{answers}\n{indented}")
    if is_empty:
        print_note("No mail")
