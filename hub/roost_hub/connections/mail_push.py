"""Mail over an agent's socket."""

import asyncio
from typing import Self

from roost_hub.agents.presence import Presence
from roost_hub.connections.actor import Actor
from roost_hub.core.background import Background, wait_at_most
from roost_hub.core.errors import Refusal, StoreUnavailable
from roost_hub.core.settings import Settings
from roost_hub.features.mail.mailboxes import START, Mailboxes
from roost_protocol.frames import InboxAck

MAX_UNACKNOWLEDGED = 50
_MAX_QUEUED_ACKS = 1000


class Push:
    """Sends one socket its pending mail, oldest first. The next socket starts over.

    Of several replicas, only the one with the oldest socket is sent any.
    """

    def __init__(
        self, actor: Actor, mailboxes: Mailboxes, presence: Presence, settings: Settings
    ) -> None:
        self._actor = actor
        self._mailboxes = mailboxes
        self._presence = presence
        self._settings = settings
        self._cursor = START
        self._unacknowledged: set[str] = set()
        self._acks: set[str] = set()
        self._changed = asyncio.Event()

    @classmethod
    def start(
        cls,
        mailboxes: Mailboxes,
        presence: Presence,
        settings: Settings,
        background: Background,
        actor: Actor,
    ) -> Self:
        push = cls(actor, mailboxes, presence, settings)
        background.spawn(push.run())
        return push

    def acknowledge(self, ack: InboxAck) -> None:
        """Past the limit an acknowledgement is dropped, which only makes its message come again."""
        if len(self._acks) < _MAX_QUEUED_ACKS:
            self._acks.update(each.lower() for each in ack.message_ids)
        self._changed.set()

    def wake(self) -> None:
        self._changed.set()

    async def run(self) -> None:
        with self._mailboxes.watching(self._actor.agent_id, self.wake):
            while self._acks or not self._actor.closed:
                self._changed.clear()
                pause = self._settings.agent_silence / 2  # In case a MailChanged message is lost.
                try:
                    await self._pass_on_acks()
                    await self._send_what_fits()
                except StoreUnavailable:
                    pause = self._settings.tick
                await wait_at_most(
                    self._changed, pause if self._acks or not self._actor.closed else 0
                )

    async def _pass_on_acks(self) -> None:
        if acks := set(self._acks):
            await self._mailboxes.acknowledge(self._actor.agent_id, acks)
            self._acks -= acks

    async def _is_recipient(self) -> bool:
        own = self._actor.instance
        if not own.replica:
            return True
        connected = await self._presence.connected(self._actor.agent_id)
        return own.id == next((each.id for each in connected if "inbox" in each.capabilities), None)

    async def _send_what_fits(self) -> None:
        actor, mailboxes = self._actor, self._mailboxes
        if self._unacknowledged:  # They may also have expired, or been acknowledged over HTTP.
            self._unacknowledged = await mailboxes.still_pending(
                actor.agent_id, self._unacknowledged
            )
        if actor.closed or not (room := MAX_UNACKNOWLEDGED - len(self._unacknowledged)):
            return
        if not await self._is_recipient():
            self._cursor, self._unacknowledged = START, set()
            return
        if actor.link.congested:
            asyncio.get_running_loop().call_later(self._settings.tick, self.wake)
            return
        try:
            found = await mailboxes.read(
                actor.agent_id, self._cursor, room, self._settings.max_buffer_bytes // 2
            )
        except StoreUnavailable:
            raise
        except Refusal:
            return  # It has no valid certificate, though it may get one.
        for cursor, message in found:
            self._cursor = cursor
            self._unacknowledged.add(cursor)
            actor.send(message)
            self._changed.set()  # There may be more than fitted.
