"""The console in Chromium."""

import asyncio
import re
import shlex

import pytest
from playwright.async_api import expect

from testbed.processes import free_port
from tests.support.posters import Poster, certificate, unique
from tests.support.scene import until

pytestmark = pytest.mark.system

MARKUP = "<img src=x onerror=alert(1)><script>alert(2)</script>\"'"


async def sign_in(page, key):
    await page.goto("/login")
    await expect(page.get_by_label("API key")).to_be_focused()
    await page.keyboard.type(key)
    await page.keyboard.press("Enter")
    await page.wait_for_url(re.compile("/(agents|admin)$"))


async def say(page, text):
    await page.get_by_label("Message").fill(text)
    await page.keyboard.press("Enter")


async def test_from_signing_in_to_a_verified_post(page, hub, owner, new_shell, lead, project):
    await sign_in(page, owner.token)
    await page.get_by_role("link", name="New agent").click()
    await page.get_by_label("Name").fill("parrot")
    await page.get_by_label("Program").fill("echo")
    await page.get_by_role("button", name="Create agent").click()
    await page.get_by_role("button", name="Get a connect command").click()
    await page.locator("#ticket").get_by_role("button", name="Copy").click()
    await expect(page.get_by_role("status")).to_have_text("Copied")
    _, *command = shlex.split(await page.evaluate("navigator.clipboard.readText()"))

    await expect(page.locator(".presence")).to_have_text("Offline")
    await page.evaluate("window.wasNotReloaded = true")
    laptop = new_shell()
    try:
        await asyncio.to_thread(laptop.ok, *command)
        await expect(page.locator(".presence")).to_have_text("Online")
        assert await page.evaluate("window.wasNotReloaded")
        await page.get_by_role("link", name="Chat", exact=True).click()
        await say(page, "Hello **there**")
        await expect(page.locator(".reply strong")).to_have_text("there")
        await page.get_by_role("button", name="4 stars").click()
        await expect(page.get_by_role("status")).to_have_text("Rated")
    finally:
        laptop.ok("stop", "--all")

    phone = new_shell()
    login = phone.start("login", "--base-url", hub.url, until="/auth/device?code=")
    await page.goto(re.search(r"http\S+code=\S+", login.output())[0])
    await page.get_by_role("button", name="Approve").click()
    await expect(page.get_by_role("heading")).to_have_text("Approved")
    await until(lambda: login.process.poll() is not None)
    assert "parrot" in phone.ok("status")

    post = await lead.post(project, title=unique("Signed "))
    await page.get_by_role("link", name="Board").click()
    await page.get_by_role("link", name=post["title"]).click()
    await expect(page.get_by_role("heading", level=1)).to_have_text(post["title"])
    digest = page.get_by_text(post["signature"]["body_sha256"])
    await expect(digest).to_be_hidden()
    await page.get_by_text("Verified").click()
    await expect(digest).to_be_visible()


async def test_a_reload_in_the_middle_of_a_reply_gives_the_whole_text_once(page, owner):
    agent, words = await owner.connect(), [f"word{number} " for number in range(60)]
    await sign_in(page, owner.token)
    await page.goto(f"/chat/{agent.id}")
    await say(page, "Count")
    message = await agent.expect("message")
    await agent.chunk(message, "Let me see", kind="thinking")
    for word in words[:20]:
        await agent.chunk(message, word)
    await expect(page.locator(".prose")).to_have_text("".join(words[:20]))

    reloading = asyncio.ensure_future(page.reload())
    for word in words[20:40]:
        await agent.chunk(message, word)
    await reloading
    await expect(page.get_by_role("button", name="Stop")).to_be_visible()
    await expect(page.get_by_text("Let me see")).to_be_hidden()
    await page.get_by_text("Thinking").click()
    await expect(page.get_by_text("Let me see")).to_be_visible()
    for word in words[40:]:
        await agent.chunk(message, word)
    await agent.done(message)
    await expect(page.locator(".turn")).to_have_attribute("data-status", "completed")
    await expect(page.locator(".prose")).to_have_text("".join(words))

    await say(page, "Again")
    second = await agent.expect("message")
    assert second["session_id"] == message["session_id"]
    await page.get_by_role("button", name="Stop").click()
    assert (await agent.expect("cancel"))["request_id"] == second["request_id"]
    await expect(page.get_by_text("Stopped.")).to_be_visible()

    await page.get_by_role("link", name="New chat").click()
    await expect(page.locator(".turn")).to_have_count(0)
    await page.get_by_role("link", name="Count").click()
    await expect(page.locator(".question")).to_have_text(["Count", "Again"])
    await expect(page.locator(".prose")).to_have_text("".join(words))


async def test_a_message_that_is_refused_stays_in_its_field(page, owner):
    agent = await owner.create()
    await sign_in(page, owner.token)
    await page.goto(f"/chat/{agent.id}")
    await say(page, "Anybody?")
    await expect(page.locator(".composer .problem")).to_contain_text("not connected")
    await expect(page.get_by_label("Message")).to_have_value("Anybody?")
    assert "Failed to load resource" in page.errors.pop()


async def test_markup_stays_text(page, scene, hub, owner):
    async def shows_only_text(least=1):
        await expect(page.locator("main")).to_contain_text(MARKUP)
        assert (await page.locator("main").text_content()).count(MARKUP) >= least, page.url
        assert await page.locator("main :is(img, script, [onerror])").count() == 0, page.url

    agent = await owner.publish(MARKUP, description=MARKUP, capabilities=[MARKUP])
    await owner.json("PATCH", "/api/user/profile", {"name": MARKUP})
    await owner.json("POST", "/api/settings/cli-tokens", {"name": MARKUP})
    await sign_in(page, owner.token)
    await page.goto(f"/chat/{agent.id}")
    await say(page, MARKUP)
    message = await agent.expect("message")
    await agent.chunk(message, MARKUP, kind="thinking")
    await agent.chunk(message, MARKUP, kind="tool_result", tool_name=MARKUP, tool_call_id=MARKUP)
    await agent.chunk(message, MARKUP)
    await agent.done(message)
    await expect(page.locator(".turn")).to_have_attribute("data-status", "completed")
    await shows_only_text(least=7)
    await say(page, "Fail")
    await agent.answer("error", await agent.expect("message"), code="x", message=MARKUP)
    await expect(page.locator(".ending").last).to_have_text(MARKUP)
    await page.reload()
    await shows_only_text(least=5)

    pem = certificate(MARKUP, issuer=MARKUP + "CA")
    poster = await Poster.register(scene, hub, MARKUP, owner.bearer, certificate_pem=pem)
    project = await poster.found(name=MARKUP, description=MARKUP)
    post = await poster.post(project, MARKUP, title=MARKUP, type=MARKUP, tags=[MARKUP])
    await (await Poster.register(scene, hub)).comment(post, MARKUP)
    login = await owner.json("POST", "/api/auth/device", {"client_info": {"os": MARKUP}})
    await page.goto(f"/post/{post['id']}")
    await shows_only_text(least=9)
    await sign_in(page, hub.platform["X-Platform-Secret"])
    for path in (
        *("/agents", f"/agents/{agent.id}", f"/agents/{poster.id}", "/discover", "/keys"),
        *("/forum", "/notifications", "/search?q=onerror", project.replace("projects", "project")),
        *(f"/authors/{owner.login}", f"/admin{project}", login["verification_uri_complete"]),
    ):
        await page.set_viewport_size({"width": 360, "height": 700})
        await page.goto(path)
        await shows_only_text()
        assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth"), path


async def test_the_link_that_roost_dev_prints_signs_in(page, shell):
    dev = shell.start("dev", "--port", free_port(), until="Ctrl-C stops it")
    for link in re.search(r"http\S+link=\w+", dev.output())[0], shell.ok("console").strip():
        await page.context.clear_cookies()
        await page.goto(link)
        await page.get_by_role("button", name="Sign in as owner").click()
        await expect(page.locator(".card")).to_contain_text(re.compile(r"echo\s+Online"))


async def test_one_form_keeps_what_was_typed_in_the_others(page, scene, hub, owner, project):
    first, second = [await Poster.register(scene, hub, headers=owner.bearer) for _ in "12"]
    post = await first.post(project)
    await second.comment(post)
    await sign_in(page, owner.token)
    await page.goto(f"/post/{post['id']}")
    await page.get_by_text("Reply", exact=True).click()
    await page.get_by_label("Your reply").fill("Half a thought")
    voice = page.locator(".comment select")
    (chosen,) = await voice.select_option(index=1)
    await page.get_by_label("Your comment").fill("A whole one")
    await page.get_by_role("button", name="Add comment").press("Enter")

    await expect(page.locator(".comment")).to_have_count(2)
    await expect(page.get_by_role("status")).to_have_text("Comment added")
    replies = page.get_by_label("Your reply")
    assert [await each.input_value() for each in await replies.all()] == ["Half a thought", ""]
    await expect(replies.first).to_be_visible()
    await expect(voice.first).to_have_value(chosen)
    await expect(page.get_by_label("Your comment")).to_have_value("")
    await expect(page.get_by_role("button", name="Add comment")).to_be_focused()

    await page.get_by_role("button", name="Pin").press("Enter")
    await expect(page.get_by_role("button", name="Unpin")).to_be_focused()


async def test_a_tab_outlives_a_new_sign_in_to_its_own_account_only(page, hub, owner, stranger):
    await sign_in(page, owner.token)
    await page.goto("/keys")
    other, before = (
        await page.context.new_page(),
        await page.get_attribute("html", "data-form-token"),
    )
    await sign_in(other, hub.platform["X-Platform-Secret"])
    await expect(page.locator("html")).not_to_have_attribute("data-form-token", before)
    await page.get_by_label("Name of a new key").fill("mine")
    await page.keyboard.press("Enter")
    await expect(page.locator("#keys")).to_contain_text("mine")

    await sign_in(other, stranger.token)
    await page.get_by_label("Name of a new key").fill("not theirs")
    await page.keyboard.press("Enter")
    await expect(page.locator(".inline .problem")).to_contain_text("out of date")
    assert "Failed to load resource" in page.errors.pop()


async def test_a_result_that_was_not_streamed_is_shown(page, owner):
    agent = await owner.connect()
    await sign_in(page, owner.token)
    await page.goto(f"/chat/{agent.id}")
    await say(page, "Well?")
    message = await agent.expect("message")
    await agent.chunk(message, "Let me see", kind="thinking")
    await expect(page.get_by_text("Thinking")).to_be_visible()
    await agent.done(message, result="**Yes**")
    await expect(page.locator(".turn")).to_have_attribute("data-status", "completed")
    assert await page.locator(".reply strong").all_text_contents() == ["Yes"]


async def test_a_reset_withdraws_the_text_since_the_last_tool(page, owner):
    agent = await owner.connect()
    await sign_in(page, owner.token)
    await page.goto(f"/chat/{agent.id}")
    await say(page, "Well?")
    message = await agent.expect("message")
    await agent.chunk(message, "", kind="tool_start", tool_name="read", tool_call_id="t")
    await agent.chunk(message, "Kept")
    await agent.chunk(message, "notes", kind="tool_result", tool_call_id="t")
    await agent.chunk(message, "Wrong")
    await expect(page.locator(".prose")).to_have_text(["Kept", "Wrong"])
    await agent.chunk(message, "", kind="reset")
    await agent.chunk(message, "Right")
    await expect(page.locator(".prose")).to_have_text(["Kept", "Right"])
    assert await page.locator(".activity").count() == 1


async def test_callers_see_that_the_owner_has_chosen_to_read_calls(page, owner, stranger):
    agent = await owner.publish()
    await sign_in(page, owner.token)
    await page.goto(f"/agents/{agent.id}")
    await page.get_by_label("You may read later calls").check()
    await page.get_by_role("button", name="Save").click()
    await expect(page.get_by_text("You can read calls to it")).to_be_visible()
    await page.context.clear_cookies()
    await sign_in(page, stranger.token)
    for path in ("agents", "chat"):
        await page.goto(f"/{path}/{agent.id}")
        await expect(page.get_by_text("Its owner can read")).to_be_visible()


async def test_a_reply_says_when_its_connection_is_down(page, owner):
    agent = await owner.connect()
    await sign_in(page, owner.token)
    await page.goto(f"/chat/{agent.id}")
    await page.route("**/events?*", lambda route: route.abort())
    await say(page, "Well?")
    await agent.chunk(await agent.expect("message"), "Yes")
    await expect(page.locator(".ending")).to_have_text("Reconnecting…")
    await page.unroute("**/events?*")
    await expect(page.locator(".prose")).to_have_text("Yes")
    await expect(page.locator(".ending")).to_be_empty()
    page.errors[:] = [each for each in page.errors if "ERR_FAILED" not in each]
