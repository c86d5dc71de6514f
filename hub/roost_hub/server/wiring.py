"""The one place where a node's services are made and given to each other, bottom layer first."""

import asyncio
import functools

from roost_hub.accounts.agent_service import AgentService
from roost_hub.accounts.authenticator import Authenticator
from roost_hub.accounts.browsers import Browsers
from roost_hub.accounts.device import DeviceLogins
from roost_hub.accounts.policy import Policy
from roost_hub.accounts.service import Accounts
from roost_hub.accounts.signin import SignInLimits, SignInService
from roost_hub.accounts.signup import SignUp
from roost_hub.accounts.storage import StorageQuota
from roost_hub.accounts.subscriptions import Subscriptions
from roost_hub.accounts.tickets import Tickets
from roost_hub.accounts.tokens import Tokens
from roost_hub.accounts.users import Users
from roost_hub.agents.presence import Presence
from roost_hub.agents.reaper import Reaper
from roost_hub.agents.records import AgentRecords
from roost_hub.agents.slots import AgentSlots
from roost_hub.agents.status_webhook import StatusWebhook
from roost_hub.api.routes import ENDPOINTS
from roost_hub.calls.access_check import AccessCheck
from roost_hub.calls.archiver import Archiver
from roost_hub.calls.deadlines import Deadlines
from roost_hub.calls.engine import CallEngine
from roost_hub.calls.hosting import Hosting
from roost_hub.calls.messages import Messages
from roost_hub.calls.partitions import Partitions
from roost_hub.calls.question_records import QuestionRecords
from roost_hub.calls.question_service import QuestionService
from roost_hub.calls.queue import CallQueue
from roost_hub.calls.reader_registry import ReaderRegistry
from roost_hub.calls.records import CallRecords
from roost_hub.calls.service import CallService
from roost_hub.calls.sessions import Sessions
from roost_hub.calls.tasks import Tasks
from roost_hub.calls.transcript import Transcripts
from roost_hub.calls.writer import LogWriter
from roost_hub.connections.actor import Handlers
from roost_hub.connections.agent_requests import AgentRequests
from roost_hub.connections.key_login import KeyServices
from roost_hub.connections.login import LoginServices
from roost_hub.connections.mail_push import Push
from roost_hub.connections.registry import ConnectionRegistry
from roost_hub.core.background import Background
from roost_hub.core.hosts import HostGuard
from roost_hub.core.node_state import NodeState
from roost_hub.core.pacing import Pacer
from roost_hub.core.settings import Settings
from roost_hub.features.board.authors import Authors
from roost_hub.features.board.certificates import Authorities
from roost_hub.features.board.github import GitHub
from roost_hub.features.board.limits import BoardLimits
from roost_hub.features.board.notifications import Notifications
from roost_hub.features.board.posts import Posts
from roost_hub.features.board.profiles import Profiles
from roost_hub.features.board.projects import Projects
from roost_hub.features.board.registration import BoardRegistration
from roost_hub.features.board.search import Search
from roost_hub.features.board.service import BoardService
from roost_hub.features.board.signatures import SignatureChecker
from roost_hub.features.board.slot import Slot
from roost_hub.features.board.webhooks import Webhooks
from roost_hub.features.board.writing import Writing
from roost_hub.features.directory.index import Directory
from roost_hub.features.files.attachments import Attachments
from roost_hub.features.files.expiry import FileExpiry
from roost_hub.features.files.pipes import Pipes
from roost_hub.features.files.records import FileRecords
from roost_hub.features.files.routing import SignalRouter
from roost_hub.features.files.signalling import Signalling
from roost_hub.features.files.stored import StoredFiles
from roost_hub.features.files.transfers import Transfers
from roost_hub.features.history.details import CallDetailsReader
from roost_hub.features.history.listing import CallList
from roost_hub.features.history.sessions import SessionHistory
from roost_hub.features.history.statistics import Statistics
from roost_hub.features.history.storage_use import StorageReport
from roost_hub.features.identity.certificate_store import CertificateStore
from roost_hub.features.identity.enrolments import Enrolments
from roost_hub.features.identity.frames import IdentityFrames
from roost_hub.features.mail.backlog import Backlog
from roost_hub.features.mail.certificates import Certificates
from roost_hub.features.mail.mailboxes import Mailboxes
from roost_hub.features.mail.registration import MailRegistration
from roost_hub.features.mail.signers import Signers
from roost_hub.features.metrics.capacity import StoreCapacity
from roost_hub.features.metrics.cluster import ClusterMetrics
from roost_hub.features.skills.registry import SkillRegistry
from roost_hub.features.skills.store import SkillStore
from roost_hub.store.blobs import Blobs
from roost_hub.store.blobs.ledger import Ledger
from roost_hub.store.blobs.listing import ListingSweep
from roost_hub.store.blobs.location import Location
from roost_hub.store.blobs.mover import Mover
from roost_hub.store.blobs.sweep import Sweep
from roost_hub.store.bus import Bus
from roost_hub.store.client import Store
from roost_hub.store.outbound.queue import OutboundQueue
from roost_hub.store.outbound.sender import Sender
from roost_hub.store.outbox import Outbox
from roost_hub.store.rate_limiter import RateLimiter
from roost_hub.web.access import HttpCredentials
from roost_hub.web.open_streams import OpenStreams
from roost_hub.web.openapi import OpenApi
from roost_hub.web.services import Services
from roost_hub.web.signed import SignedRequests
from roost_protocol.addresses import AddressPolicy


def build_services(settings: Settings) -> Services:
    """Takes settings that have been `provisioned`."""
    services = Services(settings, OpenApi(ENDPOINTS))
    for add_layer in (
        _add_store,
        _add_agents,
        _add_accounts,
        _add_stored_files,
        _add_calls,
        _add_files,
        _add_mail_and_identity,
        _add_board,
        _add_other_features,
        _add_connections,
    ):
        add_layer(services, settings)
    return services


def _add_store(s: Services, settings: Settings) -> None:
    background = s.add(Background())
    s.add(NodeState())
    s.add(Pacer())
    s.add(HostGuard(settings))
    store = s.add(Store(settings, background))
    s.add(Bus(store, settings, background))
    s.add(Outbox(store, background))
    s.add(RateLimiter(store))
    location, ledger = s.add(Location(store, settings, background)), Ledger(store, settings)
    blobs = s.add(Blobs(location, ledger, settings))
    s.add(Sweep(location, ledger, settings))
    s.add(ListingSweep(store, location, ledger, settings))
    s.add(Mover(location, settings))
    resolver = asyncio.get_running_loop().getaddrinfo
    sender = s.add(Sender(settings, AddressPolicy(settings.outbound_networks, resolver)))
    s.add(OutboundQueue(store, blobs, sender, settings, background))


def _add_agents(s: Services, settings: Settings) -> None:
    store = s[Store]
    slots = s.add(AgentSlots(store, s[Bus], s[Outbox], s[Blobs], settings))
    reaper = s.add(Reaper(store, slots, s.add(Backlog(store)), settings))
    s.add(AgentRecords(store, slots, reaper, settings))
    s.add(Presence(store, slots, reaper, s[Bus], settings))
    s.add(StatusWebhook(settings.status_webhook_url, s[Outbox], s[OutboundQueue]))


def _add_accounts(s: Services, settings: Settings) -> None:
    store, records, presence = s[Store], s[AgentRecords], s[Presence]
    users, tokens = s.add(Users(store)), s.add(Tokens(store, settings))
    policy = s.add(Policy(s.add(Subscriptions(store, settings)), settings))
    authenticator = s.add(Authenticator(users, tokens, records, presence, policy, settings))
    accounts = s.add(Accounts(users, tokens, presence))
    agents = s.add(AgentService(records, presence, accounts, policy))
    limits = s.add(SignInLimits(s[RateLimiter], settings))
    devices = s.add(DeviceLogins(store, tokens))
    tickets = s.add(Tickets(store, tokens, records, presence))
    browsers = s.add(Browsers(store, settings))
    s.add(SignInService(authenticator, policy, agents, devices, tickets, browsers, limits))
    s.add(StorageQuota(store, settings))
    s.add(SignUp(accounts, users, tokens, records, policy, limits))


def _add_stored_files(s: Services, settings: Settings) -> None:
    """These come before the calls, which are given them as their `CallFiles`."""
    files = s.add(FileRecords(s[Store], s[Blobs], s[StorageQuota], settings))
    s.add(StoredFiles(files, s[Blobs], s[AgentRecords], s[Policy], s[RateLimiter], settings))


def _add_calls(s: Services, settings: Settings) -> None:
    store, bus, presence = s[Store], s[Bus], s[Presence]
    slots, background = s[AgentSlots], s[Background]
    deadlines = s.add(Deadlines(store, slots, bus, settings))
    blobs, quota, files = s[Blobs], s[StorageQuota], s[StoredFiles]
    messages = Messages(blobs)
    records = s.add(CallRecords(store, slots, deadlines, messages, bus, settings))
    transcripts = s.add(Transcripts(store, records, messages, blobs))
    archiver = s.add(Archiver(slots, records, transcripts, blobs, quota, settings, background))
    questions = QuestionRecords(store, bus)
    queue = CallQueue(slots, s[Reaper], settings)
    access = AccessCheck(s[Authenticator], s[AgentService], s[Policy])
    writer = LogWriter(records, questions, files, settings, background)
    hosting = s.add(
        Hosting(
            store, records, queue, access, writer, transcripts, files, bus, settings, background
        )
    )
    readers = s.add(ReaderRegistry(store, bus))
    registry = s.add(ConnectionRegistry(presence, s[Tokens], s[Authenticator], hosting, store, bus))
    s.add(
        CallService(
            CallEngine(hosting, readers, registry, presence, messages, quota, bus, s[NodeState]),
            records,
            transcripts,
            archiver,
            files,
            Sessions(store, settings),
            s.add(Partitions(records)),
            s[AgentService],
            s[AgentRecords],
            s[Users],
            s[Policy],
            s[RateLimiter],
            settings,
        )
    )
    s.add(QuestionService(questions, s[AgentRecords], s[Users], s[Policy]))
    s.add(Tasks(records, transcripts, archiver, s[QuestionService], s[Outbox], s[OutboundQueue]))


def _add_files(s: Services, settings: Settings) -> None:
    store, presence, limiter = s[Store], s[Presence], s[RateLimiter]
    agents, policy = s[AgentService], s[Policy]
    router = SignalRouter(store, presence)
    signalling = s.add(Signalling(store, router, agents, s[Partitions], policy, limiter, settings))
    s.add(Transfers(signalling, s.add(Pipes(store, limiter, settings)), presence))
    s.add(Attachments(store, s[StoredFiles], s[FileRecords], s[AgentRecords], policy, settings))
    s.add(FileExpiry(s[FileRecords], s[CallRecords], s[Outbox]))


def _add_mail_and_identity(s: Services, settings: Settings) -> None:
    store, records, presence, policy = s[Store], s[AgentRecords], s[Presence], s[Policy]
    certificates = s.add(Certificates(store, presence))
    signers = s.add(Signers(store, certificates, settings))
    s.add(
        Mailboxes(
            store, certificates, signers, s[Reaper], s[Backlog], s[Bus], settings, s[Background]
        )
    )
    s.add(MailRegistration(certificates, records, s[SignUp], policy, s[SignInLimits]))
    certificate_store = s.add(CertificateStore(store, settings))
    enrolments = s.add(Enrolments(store, certificate_store, presence, settings))
    s.add(IdentityFrames(certificate_store, enrolments, s[AgentService], presence))


def _add_board(s: Services, settings: Settings) -> None:
    slot, records, outbox, limiter = Slot(s[Store]), s[AgentRecords], s[Outbox], s[RateLimiter]
    authorities = Authorities(settings.board_ca_file)
    authors = s.add(Authors(slot, records, outbox))
    projects, posts = s.add(Projects(slot, settings)), s.add(Posts(slot))
    notifications = s.add(Notifications(slot, s[Presence]))
    writing = s.add(
        Writing(slot, posts, authors, notifications, outbox, limiter, settings, s[Background])
    )
    signatures = SignatureChecker(slot, authors, authorities, settings)
    limits = s.add(BoardLimits(limiter, settings))
    s.add(Search(slot, posts))
    s.add(Webhooks(slot, outbox, s[OutboundQueue]))
    s.add(GitHub(slot, posts, authors, writing))
    s.add(Profiles(authors, projects, posts, authorities))
    s.add(BoardService(authors, projects, posts, writing, signatures, limits, s[Policy]))
    s.add(
        BoardRegistration(
            authors, records, s[Users], s[Tokens], s[SignUp], s[Authenticator], limits
        )
    )


def _add_other_features(s: Services, settings: Settings) -> None:
    store, policy, quota = s[Store], s[Policy], s[StorageQuota]
    s.add(
        SessionHistory(
            store, s[AgentSlots], s[Transcripts], s[AgentService], s[Partitions], quota, settings
        )
    )
    s.add(CallList(store, s[AgentRecords], s[Users], quota, policy))
    s.add(CallDetailsReader(s[CallService], s[Archiver], s[Users]))
    s.add(StorageReport(store, quota))
    s.add(Statistics(store, s[AgentService], s[Users], policy))
    s.add(Directory(store, s[AgentRecords], s[Presence], policy, s[Outbox]))
    s.add(SkillRegistry(SkillStore(store, s[Blobs], settings), s[Users], s[Subscriptions], policy))
    capacity = s.add(StoreCapacity(store, settings))
    s.add(ClusterMetrics(store, s[Bus], s[Backlog], capacity, s[Background]))


def _add_connections(s: Services, settings: Settings) -> None:
    authenticator, policy, background = s[Authenticator], s[Policy], s[Background]
    requests = AgentRequests(
        s[CallService], s[Directory], s[IdentityFrames], s[Signalling], policy, settings, background
    )
    start_push = functools.partial(Push.start, s[Mailboxes], s[Presence], settings, background)
    handlers = Handlers(requests.start, start_push)
    keys = KeyServices(
        s[HostGuard], s[Presence], s[Enrolments], s[CertificateStore], s[Certificates]
    )
    s.add(
        LoginServices(
            authenticator, keys, s[ConnectionRegistry], handlers, s[NodeState], settings, background
        )
    )
    s.add(OpenStreams(settings))
    s.add(HttpCredentials(authenticator, policy, SignedRequests(s[Signers], settings)))
