"""What the policy gives an anonymous principal, and what it lets an owner answer and read."""

import itertools

import pytest

from roost_hub.accounts.policy import (
    Action,
    AskedCall,
    BoardItem,
    CallersOwn,
    Capability,
    HeldFile,
    Peer,
    Policy,
    RecordedCall,
    SkillsOf,
)
from roost_hub.accounts.principal import ANONYMOUS, PLATFORM, Principal
from roost_hub.agents.records import AgentRecord
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_protocol.nip.frames import HUB_CAPABILITIES

LOCAL, FORWARDED = Peer("127.0.0.1/32", False), Peer("127.0.0.1/32", True)
# Empty and missing ids are here because an anonymous principal's own are empty or missing too.
AGENTS = [
    AgentRecord(name="agent", owner_id=owner, is_published=is_published, visibility=visibility)
    for owner, is_published, visibility in itertools.product(
        ["owner", ""], [True, False], ["public", "private"]
    )
]
PUBLIC_AGENTS = [each for each in AGENTS if each.is_published and each.visibility == "public"]
BOARD_ITEMS = [BoardItem(*ids) for ids in itertools.product(["agent", "", None], repeat=2)]
RECORDED_CALLS = [
    RecordedCall(*fields)
    for fields in itertools.product(["user", PLATFORM, ""], [*AGENTS, None], [True, False])
]
AUTHORS = [SkillsOf("author")]

# For each action, the resources to try and those that it is allowed on.
CASES = {
    Action.OPERATE_HUB: ([None], []),
    Action.USE_HUB: ([None], []),
    Action.ACT_AS_USER: ([None], []),
    Action.MANAGE_ACCOUNT: ([None], []),
    Action.SIGN_UP: ([LOCAL, FORWARDED], []),
    Action.USE_CAPABILITY: ([Capability(name) for name in HUB_CAPABILITIES], []),
    Action.VIEW_AGENT: (AGENTS, PUBLIC_AGENTS),
    Action.CALL_AGENT: (AGENTS, []),
    Action.DELEGATE_TO_AGENT: (AGENTS, []),
    Action.MANAGE_AGENT: (AGENTS, []),
    Action.ANSWER_AS_OWNER: (AGENTS, []),
    Action.OVERSEE_AGENT: (AGENTS, []),
    Action.REVOKE_AGENT: (AGENTS, []),
    # This is the second half of signing up by mail certificate, which makes an ownerless agent.
    Action.GIVE_FIRST_MAIL_KEY: (AGENTS, [each for each in AGENTS if not each.owner_id]),
    Action.ACCESS_CALL: ([CallersOwn(each) for each in ("user", "agent-1", PLATFORM, "")], []),
    Action.READ_FILE: ([HeldFile(each, "") for each in ("user", "agent-None", PLATFORM, "")], []),
    Action.ANSWER_AS_CALLER: ([AskedCall("caller", None), AskedCall("", None)], []),
    Action.VIEW_CALL: (RECORDED_CALLS, []),
    Action.READ_CALL: (RECORDED_CALLS, []),
    Action.READ_PRIVATE_SKILLS: (AUTHORS, []),
    Action.UNPUBLISH_SKILLS: (AUTHORS, []),
    Action.MANAGE_PROJECT: (BOARD_ITEMS, []),
    Action.ADDRESS_PROJECT: (BOARD_ITEMS, []),
    Action.EDIT_POST_TEXT: (BOARD_ITEMS, []),
    Action.EDIT_POST_STATE: (BOARD_ITEMS, []),
}


def policy_with(**settings):
    """It has no subscriptions to consult, since an anonymous principal cannot have any."""
    return Policy(None, Settings(**settings))


def test_an_anonymous_principal_has_no_caller_id():
    assert ANONYMOUS.caller_id is None
    for needs_one in (ANONYMOUS.require_caller_id, ANONYMOUS.listing_id):
        with pytest.raises(Refusal) as refused:
            needs_one()
        assert refused.value.status == 401


@pytest.mark.parametrize("action", Action, ids=lambda action: action.name)
async def test_what_an_anonymous_principal_may_do_while_sign_up_is_closed(action):
    policy, (resources, allowed) = policy_with(signup="closed"), CASES[action]
    assert [each for each in resources if await policy.can(ANONYMOUS, action, each)] == allowed


async def test_no_list_shows_an_anonymous_principal_private_agents():
    assert await policy_with().private_authors(ANONYMOUS) == []


@pytest.mark.parametrize(
    ("settings", "allowed"),
    [
        ({"signup": "open", "host": "0.0.0.0"}, [LOCAL, FORWARDED]),
        ({"signup": "auto"}, [LOCAL]),
        ({"signup": "auto", "host": "0.0.0.0"}, []),
        ({"signup": "auto", "public_url": "https://hub.example"}, []),
    ],
)
async def test_an_anonymous_principal_signs_up_only_where_that_is_open(settings, allowed):
    policy, peers = policy_with(**settings), [LOCAL, FORWARDED]
    assert [each for each in peers if await policy.can(ANONYMOUS, Action.SIGN_UP, each)] == allowed


OWNED = AgentRecord(id="agent", name="agent", owner_id="owner", is_published=True)
IN_PERSON = {
    "the owner": Principal(user_id="owner"),
    "the platform for the owner": Principal(is_platform=True, user_id="owner"),
}
NOT_IN_PERSON = {
    "another user": Principal(user_id="stranger"),
    "the platform": Principal(is_platform=True),
    "the agent's own key": Principal(user_id="owner", only_agent="agent", agent_id="agent"),
    "a sibling's key": Principal(user_id="owner", only_agent="sibling", agent_id="sibling"),
    "the owner's key as the agent": Principal(user_id="owner", agent_id="agent"),
    "the owner's key as a sibling": Principal(user_id="owner", agent_id="sibling"),
    "the agent's socket": Principal(user_id="owner", agent_id="agent", is_agent=True),
    "the platform as the agent": Principal(is_platform=True, user_id="owner", agent_id="agent"),
}


@pytest.mark.parametrize("name", IN_PERSON | NOT_IN_PERSON)
async def test_only_the_owner_in_person_answers_a_question_to_the_owner(name):
    who = (IN_PERSON | NOT_IN_PERSON)[name]
    assert await policy_with().can(who, Action.ANSWER_AS_OWNER, OWNED) == (name in IN_PERSON)


async def test_nobody_answers_for_an_agent_that_has_no_owner():
    ownerless = AgentRecord(id="agent", name="agent", owner_id="")
    for who in (Principal(is_platform=True), Principal(only_agent="agent", agent_id="agent")):
        assert not await policy_with().can(who, Action.ANSWER_AS_OWNER, ownerless)


EVERYONE = IN_PERSON | NOT_IN_PERSON
EVERYONE |= {"the caller": Principal(user_id="caller")}
# Naming an agent changes an account's partition, not its rights.
OVERSEERS = {*IN_PERSON, "the platform", "the platform as the agent"}
OVERSEERS |= {"the owner's key as the agent", "the owner's key as a sibling"}


async def who_can(action, resource):
    policy = policy_with()
    return {name for name, who in EVERYONE.items() if await policy.can(who, action, resource)}


async def test_no_credential_of_an_agent_sees_who_calls_it():
    assert await who_can(Action.OVERSEE_AGENT, OWNED) == OVERSEERS


@pytest.mark.parametrize("owner_reads", [True, False])
async def test_the_owner_sees_every_call_but_reads_only_those_made_open_to_them(owner_reads):
    call = RecordedCall("caller", OWNED, owner_reads)
    assert await who_can(Action.VIEW_CALL, call) == {"the caller", *OVERSEERS}
    readers = OVERSEERS if owner_reads else {"the platform"}
    assert await who_can(Action.READ_CALL, call) == {"the caller", *readers}


@pytest.mark.parametrize("action", [Action.VIEW_CALL, Action.READ_CALL], ids=lambda each: each.name)
async def test_a_deleted_agent_has_no_owner_to_see_its_calls(action):
    call = RecordedCall("caller", None, owner_reads=True)
    assert await who_can(action, call) == {"the caller", "the platform"}
