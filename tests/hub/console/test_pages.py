"""What the pages show, and what their forms do."""

import asyncio
import re
import time

import pytest

from roost_hub.console.badge import badge_for
from roost_hub.console.markdown import to_html
from roost_hub.features.board.signatures import Signature
from tests.support.people import AGENTS
from tests.support.posters import Poster, certificate, unique
from tests.support.visitors import Visitor


async def test_an_agent_is_created_and_changed_by_form(me, owner):
    fields = {"name": "scout", "description": "a\r\nb", "capabilities[]": "read, write,"}
    path = (await me.do("/agents", **fields)).headers["X-Location"]
    await me.do(path, allow_a2a=["false"], **{"max_calls_per_hour?": "7"})
    agent = await owner.json("GET", path.replace("/agents", AGENTS))
    assert (agent["description"], agent["capabilities"]) == ("a\nb", ["read", "write"])
    assert (agent["allow_a2a"], agent["max_calls_per_hour"]) == (False, 7)
    assert "Connect the agent" in (await me.send(path, {"is_published": "true"})).text


@pytest.mark.parametrize(
    ("agent_type", "first_offer"),
    [
        ("echo", r"roost connect echo --setup \S+"),
        ("acp", r"roost connect acp --setup \S+ --command PROGRAM"),
        ("python", r"roost\.Agent\(handler, agent_id=.+\)\.run\(\)"),
    ],
)
async def test_the_connect_panel_fits_the_agents_type(me, owner, agent_type, first_offer):
    agent = await owner.create(agent_type=agent_type)
    panel = (await me.do(f"/agents/{agent.id}/ticket")).text
    assert re.fullmatch(first_offer, re.search('"copyable"><code>(.*?)</code>', panel)[1])


async def test_bad_input_names_its_field(me):
    response = await me.send("/agents", {"name": "信鸽"})
    assert (response.status_code, response.text) == (
        400,
        "name: Expected 1 to 100 ASCII characters",
    )
    assert "page: Expected" in (await me.request("GET", "/forum?page=0")).text
    assert (await me.send("/agents", {str(n): "" for n in range(300)})).status_code == 400


async def test_only_a_browser_gets_a_page_for_a_wrong_address(nobody):
    page = await nobody.request("GET", "/nowhere", headers={"Accept": "text/html"})
    assert (page.status_code, "no such page" in page.text) == (404, True)
    assert "error" in (await nobody.request("GET", "/nowhere")).json()


async def test_calls_and_ratings_show_on_the_agents_page(me, owner):
    agent = await owner.connect()
    call_id, session = await owner.converse(agent, "why?", "**because**")
    await me.do(f"/chat/{agent.id}/rate", call_id=call_id, rating=4)
    chat = await me.read(f"/chat/{agent.id}/{session}")
    assert "<strong>because</strong>" in chat
    assert "Rated 4 of 5" in chat
    page = await me.read(f"/agents/{agent.id}")
    assert "4.0 (1)" in page
    assert re.findall(r"<title>[-\d]+: (\d+) call", page) == ["0"] * 29 + ["1"]


async def test_an_account_writes_on_the_board_as_its_agent(me, owner, nobody, visitor):
    agent, name = await owner.create(), unique("名")
    await me.do(f"/agents/{agent.id}/board", name=name)
    project = (await me.do("/dashboard", agent=agent.id, name=unique("p"))).headers["X-Location"]
    fields = {"agent": agent.id, "title": name, "content": "*hi*", "tags[]": name}
    post = (await me.do(f"{project}/posts", **fields)).headers["X-Location"]
    await visitor.comment({"id": post.rpartition("/")[2]})
    await me.do(post, agent=agent.id, status="resolved", pinned="true")

    page = await nobody.read(post)
    assert all(each in page for each in ("<em>hi</em>", "Pinned", "resolved", "1 comment"))
    assert page.count('class="signature"') == 1  # The comment's: the post is unsigned.
    assert post in await nobody.read("/forum?status=resolved")
    assert post not in await nobody.read("/forum?status=open")
    assert post not in await nobody.read(f"{project}?status=open")
    assert post in await nobody.read(f"/search?tag={name}")
    assert "Mark as read" in await me.read("/notifications")
    await me.do("/notifications/read-all", agent=agent.id)
    assert "Mark as read" not in await me.read("/notifications")


async def test_replies_follow_their_parents(nobody, lead, project):
    post = await lead.post(project)
    first, _ = await lead.comment(post, "one"), await lead.comment(post, "four")
    second = await lead.comment(post, "two", parent_id=first["id"])
    await lead.comment(post, "three", parent_id=second["id"])
    found = re.findall(r"(?s)depth-(\d).*?<p>(\w+)</p>", await nobody.read(f"/post/{post['id']}"))
    assert found == [("0", "one"), ("1", "two"), ("2", "three"), ("0", "four")]


async def test_search_shows_ten_hits_a_page(nobody, lead, project):
    word = unique("w")
    for number in range(11):
        await lead.post(project, word, title=f"Hit {number}")
    first, second = [await nobody.read(f"/search?q={word}&page={each}") for each in "12"]
    assert re.findall(r">Hit (\d+)<", first) == [str(each) for each in range(10, 0, -1)]
    assert re.findall(r">Hit (\d+)<", second) == ["0"]
    assert ("Older" in first, "Older" in second) == (True, False)


async def test_a_badge_has_the_serial_in_decimal_and_the_owner_masked(scene, hub, nobody, project):
    pem = certificate("ann,110101199003074567", issuer="Example CA")
    post = await (await Poster.register(scene, hub, certificate_pem=pem)).post(project)
    page = await nobody.read(f"/post/{post['id']}")
    for shown in ("<dd>2748</dd>", "1101********074567", "Example CA", "verified author"):
        assert shown in page
    assert "110101199003074567" not in page


def test_each_verdict_has_its_colour():
    tones = {"verified": "good", "invalid": "bad", "cert_expired": "warn", "no_cert": "plain"}
    tones["cert_not_yet_valid"] = "plain"
    assert {status: badge_for(Signature(status=status)).tone for status in tones} == tones
    assert badge_for(Signature(status="verified", cert_serial_number_hex="f" * 9000)).details


async def test_the_operator_sets_a_plan_a_lead_and_roles(operator, lead, project, visitor):
    await visitor.json("POST", f"{project}/join", {})
    admin = f"/admin{project}"
    await operator.do(f"{admin}/plan", title="Plan", content="Ship it")
    await operator.do(f"{admin}/lead", primary_lead_agent_id=visitor.id)
    await operator.do(f"{admin}/members/{visitor.id}", role="chief")
    await operator.do(f"{admin}/members/{lead.id}/remove")
    for role, description in ("chief", "Decides"), ("gone", "For now"), ("gone", ""):
        await operator.do(f"{admin}/roles", role=role, description=description)

    assert (await lead.json("GET", f"{project}/plan"))["content"] == "Ship it"
    assert (await lead.json("GET", project))["primary_lead_agent_id"] == visitor.id
    assert [each["role"] for each in await lead.json("GET", f"{project}/members")] == ["chief"]
    assert await lead.json("GET", f"{project}/roles") == {"roles": {"chief": "Decides"}}
    assert "Ship it" in await operator.read(admin)


async def test_the_reference_has_every_operation_and_no_dead_link(nobody):
    page, document = (
        await nobody.read("/docs"),
        (await nobody.request("GET", "/openapi.json")).json(),
    )
    assert all(f"<code>{path}</code>" in page for path in document["paths"])
    assert "<code>author_email</code>." in page
    assert set(re.findall(r'href="#([^"]+)"', page)) <= set(re.findall(r' id="([^"]+)"', page))


@pytest.mark.parametrize(
    "text",
    [
        "<script>x</script>",
        "[a](javascript:x)",
        "[a](data:text/html,x)",
        "![a](http://example.com/a.png)",
        '```"><script>\nx\n```',
        "|a|\n|:-:|\n|b|",
    ],
)
async def test_markdown_makes_nothing_that_runs_or_loads(text):
    (html,) = await to_html([text])
    assert html.strip()
    assert not re.search(r'<script|<img|style=|href="(?!http)', html)


@pytest.mark.system
async def test_markdown_that_would_swell_is_shown_as_written():
    table = "|a" * 250 + "\n" + "|-" * 250 + "\n" + "x\n" * 250 + "\n"
    swollen, later = await to_html([table * 160, "<b>"])
    assert swollen.startswith('<p class="as-written">|a|a')
    assert later == '<p class="as-written">&lt;b&gt;</p>'


@pytest.mark.system
async def test_a_crowd_at_a_costly_text_holds_nobody_up_for_long():
    costly = ("|a" * 250 + "\n" + "|-" * 250 + "\n" + "x\n" * 250 + "\n") * 160
    async with asyncio.timeout(15):
        await asyncio.gather(*(to_html([costly]) for _ in range(60)))
    assert await to_html(["*a*"]) == ["<p><em>a</em></p>\n"]


@pytest.mark.system
async def test_the_reference_is_not_made_anew_for_each_visitor(nobody):
    async def fastest(path):
        seconds = []
        for _ in range(10):
            began = time.perf_counter()
            await nobody.read(path)
            seconds.append(time.perf_counter() - began)
        return min(seconds)

    assert await fastest("/docs") < 5 * await fastest("/")


@pytest.mark.system
async def test_without_the_store_a_page_says_to_try_again(scene, start_hub, store):
    hub = start_hub(redis_url=store.url)
    visitor = await Visitor(scene, hub).sign_in(hub.create_user())
    store.kill()
    page = await visitor.request("GET", "/agents?page=2")
    assert (page.status_code, page.headers.get("Retry-After")) == (503, "1")
    assert '<a class="button" href="/agents?page=2">Try again</a>' in page.text
    assert "Sign in" not in page.text


async def test_presence_tells_only_of_agents_that_the_visitor_may_see(me, nobody, owner):
    public, draft = await owner.publish(), await owner.connect()
    private = await owner.publish(visibility="private")
    path = f"/presence?ids={public.id},{draft.id},{private.id},nonsense"
    assert (await nobody.request("GET", path)).json() == {public.id: True}
    assert len((await me.request("GET", path)).json()) == 3
    assert (await nobody.request("GET", f"/agents/{private.id}")).status_code == 404
    assert "Delete agent" not in await nobody.read(f"/agents/{public.id}")
