"""One node: its parts, and how they are wired together."""

import asyncio
import contextlib
import functools
from collections.abc import AsyncIterator

from roost_hub.accounts.browsers import Browsers
from roost_hub.accounts.device import DeviceLogins
from roost_hub.accounts.jwt_login import JwtLogin
from roost_hub.accounts.service import Accounts
from roost_hub.accounts.subscriptions import Subscriptions
from roost_hub.accounts.tickets import Tickets
from roost_hub.accounts.tokens import Tokens
from roost_hub.accounts.users import Users
from roost_hub.agents.presence import Presence
from roost_hub.agents.reaper import Reaper
from roost_hub.agents.records import AgentRecords
from roost_hub.agents.slots import AgentSlots
from roost_hub.agents.status_webhook import StatusWebhook
from roost_hub.calls.engine import CallEngine
from roost_hub.calls.hosting import Hosting
from roost_hub.calls.records import CallRecords
from roost_hub.calls.service import Gate
from roost_hub.calls.tasks import Tasks
from roost_hub.connections.agent_requests import Errands
from roost_hub.connections.mail_push import Push
from roost_hub.connections.registry import ConnectionRegistry
from roost_hub.core import metrics
from roost_hub.core.background import Background
from roost_hub.core.errors import StartupError
from roost_hub.core.settings import Settings
from roost_hub.features.board.service import Board
from roost_hub.features.directory.index import Directory
from roost_hub.features.files.attachments import Attachments
from roost_hub.features.files.pipes import Pipes
from roost_hub.features.files.signalling import Signalling
from roost_hub.features.history.sessions import SessionHistory
from roost_hub.features.history.statistics import Statistics
from roost_hub.features.identity.certificate_store import CertificateStore
from roost_hub.features.identity.enrolments import Enrolments
from roost_hub.features.identity.frames import IdentityFrames
from roost_hub.features.mail.backlog import RECOUNT_EVERY, Backlog
from roost_hub.features.mail.certificates import Certificates
from roost_hub.features.mail.mailboxes import Mailboxes
from roost_hub.features.mail.signers import REMEMBERED_FOR
from roost_hub.features.metrics.cluster import ClusterMetrics
from roost_hub.features.skills.registry import SkillRegistry
from roost_hub.features.skills.store import SkillStore
from roost_hub.store.blobs import Blobs
from roost_hub.store.bus import Bus
from roost_hub.store.client import Store
from roost_hub.store.outbound.queue import OutboundQueue
from roost_hub.store.outbound.sender import Sender
from roost_hub.store.outbox import Outbox
from roost_hub.store.rate_limiter import RateLimiter
from roost_hub.store.startup import open_store
from roost_hub.web.guard import Guard
from roost_protocol.addresses import AddressPolicy


class Hub:
    """Takes settings that have been `provisioned`."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.guard = Guard(settings)
        self.requests_in_hand = 0
        self.background = background = Background()
        self.store = store = Store(settings, background)
        self.outbox = Outbox(store, background)
        self._bus = bus = Bus(store, settings, background)
        self._slots = slots = AgentSlots(store, bus, background)
        self._backlog = backlog = Backlog(store)
        self._reaper = Reaper(store, slots, backlog, settings)

        self.limiter = RateLimiter(store)
        self.blobs = Blobs(store)
        self.agents = AgentRecords(store, slots, self._reaper, settings)
        self.presence = Presence(store, slots, self._reaper, bus, settings)
        users, tokens = Users(store), Tokens(store, settings)
        jwt = JwtLogin(settings, users) if settings.jwt_secret or settings.jwks_url else None
        self.accounts = Accounts(users, tokens, self.presence, jwt)
        self.browsers = Browsers(store, tokens, settings)
        self.device_logins = DeviceLogins(store, tokens)
        self.tickets = Tickets(store, tokens, self.agents)
        self.subscriptions = Subscriptions(store, settings)
        self.directory = Directory(store, self.agents, self.presence, self.subscriptions)
        self.skills = SkillRegistry(
            SkillStore(store, self.blobs, settings), users, self.subscriptions
        )
        self.conversations = SessionHistory(store, settings)
        self.statistics = Statistics(store)

        self.certificates = Certificates(store, self.presence)
        self.mailboxes = Mailboxes(
            store, self.certificates, self._reaper, backlog, bus, settings, background
        )
        self.certificate_store = CertificateStore(store, settings)
        self.enrolments = Enrolments(store, self.certificate_store, self.presence, settings)
        self.identity_frames = IdentityFrames(
            self.certificate_store, self.enrolments, self.agents, self.presence
        )

        records = CallRecords(store, slots, settings)
        self.hosting = Hosting(store, records, bus, settings, background)
        self.roster = ConnectionRegistry(self.presence, tokens, self.hosting, bus)
        self.engine = CallEngine(self.hosting, self.roster, self.presence, bus)
        self.gate = Gate(self.agents, self.subscriptions, self.limiter, self.engine, settings)
        self.signalling = Signalling(store, self.presence, self.gate, bus, settings)
        self.pipes = Pipes(store, self.limiter, settings)
        self.attachments = Attachments(store, self.blobs, self.limiter, settings)
        self.roster.run_errand = Errands(
            self.gate,
            self.engine,
            self.directory,
            self.identity_frames,
            self.signalling,
            settings,
            background,
        ).run
        self.roster.push_mail = functools.partial(Push.start, self.mailboxes, settings, background)
        store.on_recovery(self.roster.renew_all)
        store.on_recovery(self.engine.audience.wake_all)

        resolver = asyncio.get_running_loop().getaddrinfo
        sender = Sender(settings, AddressPolicy(settings.outbound_networks, resolver))
        self.outbound = OutboundQueue(store, sender, settings, background)
        self.tasks = Tasks(records, self.outbound)
        status_webhook = StatusWebhook(settings.status_webhook_url, self.outbound)
        self.board = Board(
            store,
            self.agents,
            self.presence,
            bus,
            self.outbox,
            self.outbound,
            self.limiter,
            settings,
            background,
        )
        listeners = self.tasks, status_webhook, self.directory, self.board.authors
        slots.listeners += [each.on_fact for each in listeners]

        self.cluster_metrics = ClusterMetrics(store, bus, backlog, background)
        metrics.agents_online.set_function(lambda: len(self.roster.actors))
        metrics.calls_open.set_function(lambda: len(self.hosting.live))

    @property
    def idle(self) -> bool:
        """True when stopping would interrupt nothing."""
        busy = self.requests_in_hand or self.engine.audience or self.outbound.in_flight
        return not busy and self.roster.idle and self._slots.idle and self._bus.idle

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        try:
            await open_store(self.store)
            await self._join_other_nodes()
            self.hosting.writer.start()
            self.background.every(self.settings.tick, self.roster.tick)
            self.background.every(self.settings.tick, self._reaper.run_due)
            # For what a node that died has left there.
            self.background.every(5 * self.settings.tick, self.board.webhooks.empty_outbox)
            self.background.spawn(self.outbound.work())
            self.background.every(RECOUNT_EVERY, self._backlog.recount)
            self.background.every(REMEMBERED_FOR, self.mailboxes.signers.forget_old)
            await self.cluster_metrics.join()
            yield
            await self.cluster_metrics.leave()
        finally:
            await self.background.close()
            await self.store.topology.close()

    async def _join_other_nodes(self) -> None:
        try:
            async with asyncio.timeout(3 * self.settings.store_timeout):
                await self._bus.start()
        except TimeoutError:
            raise StartupError("The store at REDIS_URL does not allow SSUBSCRIBE") from None
