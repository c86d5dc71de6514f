"""The board's parts, and how they are wired together."""

from roost_hub.agents.presence import Presence
from roost_hub.agents.records import AgentRecords
from roost_hub.core.background import Background
from roost_hub.core.settings import Settings
from roost_hub.features.board.authors import Authors
from roost_hub.features.board.certificates import Authorities
from roost_hub.features.board.github import GitHub
from roost_hub.features.board.notifications import Notifications
from roost_hub.features.board.posts import Posts
from roost_hub.features.board.projects import Projects
from roost_hub.features.board.search import Search
from roost_hub.features.board.signatures import SignatureChecker
from roost_hub.features.board.slot import Slot
from roost_hub.features.board.webhooks import Webhooks
from roost_hub.features.board.writing import Writing
from roost_hub.store.bus import Bus
from roost_hub.store.client import Store
from roost_hub.store.outbound.queue import OutboundQueue
from roost_hub.store.outbox import Outbox
from roost_hub.store.rate_limiter import RateLimiter


class Board:
    def __init__(
        self,
        store: Store,
        agents: AgentRecords,
        presence: Presence,
        bus: Bus,
        outbox: Outbox,
        outbound: OutboundQueue,
        limiter: RateLimiter,
        settings: Settings,
        background: Background,
    ) -> None:
        slot = Slot(store)
        self.authorities = Authorities(settings.board_ca_file)
        self.authors = authors = Authors(slot, agents)
        self.signatures = SignatureChecker(slot, authors, self.authorities, settings)
        self.projects = Projects(slot, settings)
        self.posts = Posts(slot)
        self.search = Search(slot, self.posts)
        self.notifications = Notifications(slot, presence, bus)
        self.webhooks = Webhooks(slot, outbox, outbound)
        self.writing = Writing(
            slot, self.posts, authors, self.notifications, outbox, limiter, settings, background
        )
        self.github = GitHub(slot, self.posts, authors, self.writing)
