"""The one access policy: whether a principal may do an action to a resource.

Services ask `can`, and choose the words of a refusal themselves, since those differ by API.
"""

import enum
from typing import NamedTuple

from roost_hub.accounts.principal import Principal, agent_caller_id
from roost_hub.accounts.subscriptions import Subscriptions
from roost_hub.agents.records import AgentRecord
from roost_hub.core.settings import Settings


class Action(enum.Enum):
    """Grouped by the type of resource that each is done to."""

    # No resource.
    OPERATE_HUB = enum.auto()
    USE_HUB = enum.auto()
    ACT_AS_USER = enum.auto()
    MANAGE_ACCOUNT = enum.auto()
    # Peer.
    SIGN_UP = enum.auto()
    # Capability.
    USE_CAPABILITY = enum.auto()
    # AgentRecord.
    VIEW_AGENT = enum.auto()
    CALL_AGENT = enum.auto()
    DELEGATE_TO_AGENT = enum.auto()
    MANAGE_AGENT = enum.auto()
    ANSWER_AS_OWNER = enum.auto()
    OVERSEE_AGENT = enum.auto()
    """See who has called it. Its own key may not, since its callers can give it orders."""
    REVOKE_AGENT = enum.auto()
    GIVE_FIRST_MAIL_KEY = enum.auto()
    # CallersOwn.
    ACCESS_CALL = enum.auto()
    # AskedCall.
    ANSWER_AS_CALLER = enum.auto()
    # RecordedCall.
    VIEW_CALL = enum.auto()
    READ_CALL = enum.auto()
    # HeldFile.
    READ_FILE = enum.auto()
    # SkillsOf.
    READ_PRIVATE_SKILLS = enum.auto()
    UNPUBLISH_SKILLS = enum.auto()
    # BoardItem.
    MANAGE_PROJECT = enum.auto()
    ADDRESS_PROJECT = enum.auto()
    """Post its plan, or mention all of its members."""
    EDIT_POST_TEXT = enum.auto()
    EDIT_POST_STATE = enum.auto()


class Peer(NamedTuple):
    """Where a request comes from."""

    address: str
    """An IPv4 address or an IPv6 /64, as a network."""
    is_forwarded: bool


class Capability(NamedTuple):
    """Something that an agent asks for over its socket, by its name in NIP."""

    name: str


class CallersOwn(NamedTuple):
    """A call, or a transfer or attachment that goes with one."""

    caller_id: str


class AskedCall(NamedTuple):
    caller_id: str
    calling_agent: str | None


class RecordedCall(NamedTuple):
    caller_id: str
    agent: AgentRecord | None
    owner_reads: bool
    """Whether it was made while its agent had `owner_reads_calls` on."""


class HeldFile(NamedTuple):
    """A stored file. Whoever may read the content of a call that uses it may read it too."""

    caller_id: str
    uploader_id: str
    """For a file that an agent returned, the caller id of the key that uploaded it, if any."""


class SkillsOf(NamedTuple):
    author_id: str


class BoardItem(NamedTuple):
    """A project, or with `author_id` a post in it."""

    lead_id: str | None
    author_id: str | None = None


Resource = (
    Peer
    | Capability
    | AgentRecord
    | CallersOwn
    | AskedCall
    | RecordedCall
    | HeldFile
    | SkillsOf
    | BoardItem
    | None
)


class Policy:
    def __init__(self, subscriptions: Subscriptions, settings: Settings) -> None:
        self._subscriptions = subscriptions
        self._settings = settings

    async def can(self, who: Principal, action: Action, resource: Resource = None) -> bool:
        match action, resource:
            case Action.OPERATE_HUB, None:
                return who.is_platform
            case Action.USE_HUB, None:
                return who.is_platform or bool(who.user_id)
            case Action.ACT_AS_USER, None:
                return bool(who.user_id)
            case Action.MANAGE_ACCOUNT, None:
                return bool(who.user_id) and not who.only_agent
            case Action.SIGN_UP, Peer() as peer:
                return who.is_platform or self._is_signup_open(peer)
            case Action.USE_CAPABILITY, Capability(name):
                granted = who.proven_key.capabilities if who.proven_key else None
                return bool(who.user_id) and (granted is None or name in granted)
            case _, AgentRecord():
                return await self._can_use_agent(who, action, resource)
            case Action.ACCESS_CALL, CallersOwn(caller_id):
                return who.is_operator or who.caller_id == caller_id
            case Action.ANSWER_AS_CALLER, AskedCall(caller_id, calling_agent):
                # An account's key that acts as an agent answers only for what it asked as that.
                is_own = await self.can(who, Action.ACCESS_CALL, CallersOwn(caller_id))
                return is_own and who.agent_id in (None, calling_agent)
            case Action.VIEW_CALL | Action.READ_CALL, RecordedCall(caller_id, agent, owner_reads):
                if await self.can(who, Action.ACCESS_CALL, CallersOwn(caller_id)):
                    return True
                is_open_to_owner = action is Action.VIEW_CALL or owner_reads
                return bool(
                    is_open_to_owner and agent and await self.can(who, Action.OVERSEE_AGENT, agent)
                )
            case Action.READ_FILE, HeldFile(caller_id, uploader_id):
                # An agent that calls over its socket may have only its owner's key to fetch with.
                as_agent = who.agent_id is not None and agent_caller_id(who.agent_id) == caller_id
                return who.is_operator or as_agent or who.caller_id in (caller_id, uploader_id)
            case Action.READ_PRIVATE_SKILLS, SkillsOf(author_id):
                return await self._reads_private_skills(who, author_id)
            case Action.UNPUBLISH_SKILLS, SkillsOf(author_id):
                return who.user_id == author_id and not who.only_agent
            case _, BoardItem() as item:
                return _can_use_board(who, action, item)
        raise _no_rule(action, resource)

    async def private_authors(self, who: Principal) -> list[str]:
        """The authors whose private agents a list for `who` should look through.

        This only narrows the search. Each agent that it finds must still pass VIEW_AGENT.
        """
        if not who.user_id:
            return []
        subscriptions = await self._subscriptions.of_user(who.user_id)
        authors = [each.author_id for each in subscriptions if each.status == "active"]
        return authors if who.only_agent else [who.user_id, *authors]

    def _is_signup_open(self, peer: Peer) -> bool:
        settings = self._settings
        is_local = settings.binds_loopback and not settings.public_url and not peer.is_forwarded
        return settings.signup == "open" or (settings.signup == "auto" and is_local)

    async def _can_use_agent(self, who: Principal, action: Action, agent: AgentRecord) -> bool:
        owns = bool(who.user_id) and who.user_id == agent.owner_id
        manages = who.is_operator or (owns and who.only_agent in (None, agent.id))
        match action:
            case Action.MANAGE_AGENT:
                return manages
            case Action.ANSWER_AS_OWNER:  # Only a person may, or an agent could approve itself.
                return owns and not who.only_agent and not who.agent_id
            case Action.OVERSEE_AGENT:
                return manages and not who.only_agent and not who.is_agent
            case Action.VIEW_AGENT:
                return manages or await self._is_offered_to(who, agent)
            case Action.CALL_AGENT:
                return manages or (bool(who.user_id) and await self._is_offered_to(who, agent))
            case Action.DELEGATE_TO_AGENT:
                return who.caller_id is not None and (who.agent_id is None or agent.allow_a2a)
            case Action.REVOKE_AGENT:
                return manages or who.only_agent == agent.id
            case Action.GIVE_FIRST_MAIL_KEY:
                return not agent.owner_id or (manages and not who.only_agent)
        raise _no_rule(action, agent)

    async def _is_offered_to(self, who: Principal, agent: AgentRecord) -> bool:
        if not agent.is_published:
            return False
        return agent.visibility == "public" or (
            bool(who.user_id) and await self._subscriptions.is_active(who.user_id, agent.owner_id)
        )

    async def _reads_private_skills(self, who: Principal, author_id: str) -> bool:
        if not who.user_id or who.only_agent:
            return who.is_operator
        # By default anybody can subscribe, so it takes the author's own approval.
        return who.user_id == author_id or await self._subscriptions.is_approved(
            who.user_id, author_id
        )


def _can_use_board(who: Principal, action: Action, item: BoardItem) -> bool:
    leads = who.agent_id is not None and who.agent_id == item.lead_id
    wrote = who.agent_id is not None and who.agent_id == item.author_id
    match action:
        case Action.MANAGE_PROJECT:
            return leads or who.is_platform
        case Action.ADDRESS_PROJECT:
            return leads
        case Action.EDIT_POST_TEXT:
            return wrote
        case Action.EDIT_POST_STATE:
            return wrote or leads or who.is_platform
    raise _no_rule(action, item)


def _no_rule(action: Action, resource: Resource) -> TypeError:
    return TypeError(f"{action.name} does not apply to {type(resource).__name__}")
