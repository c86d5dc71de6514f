"""Stored files in Chromium."""

import pytest

from tests.hub.console.test_browser import sign_in
from tests.support.people import Person
from tests.support.stored_files import FILES, agent_of, naming, upload, upload_for_call

pytestmark = pytest.mark.system

SCRIPT = "<script>localStorage.setItem('ran', location.origin)</script>"
ACTIVE = {
    "text/html": f"<!doctype html><title>Shown</title>{SCRIPT}",
    "image/svg+xml": f'<svg xmlns="http://www.w3.org/2000/svg">{SCRIPT}</svg>',
}

ROUND_TRIP = """async ([url, key]) => {
    const headers = {Authorization: `Bearer ${key}`};
    const body = new File(["你好"], "问候.txt", {type: "text/plain"});
    const sent = await fetch(`${url}?name=${encodeURIComponent(body.name)}`,
                             {method: "POST", headers, body});
    const link = sent.headers.get("Location"), got = await fetch(link, {headers});
    const found = ["ETag", "Content-Disposition"].map(name => got.headers.get(name));
    found.unshift(await got.text());
    return [await sent.json(), ...found, (await fetch(link, {method: "DELETE", headers})).status];
}"""


async def follow(page, url):
    async with page.expect_download() as started:
        await page.evaluate("url => { location = url }", url)
    return await started.value


async def test_a_page_of_an_allowed_origin_uploads_and_fetches(page, scene, start_hub, hub):
    origin = f"http://localhost:{hub.port}"
    allowing = start_hub(cors_origins=origin)
    arguments = [allowing.url + FILES, Person(scene, allowing).token]
    await page.goto(f"{origin}/health")
    file, text, etag, disposition, deleted = await page.evaluate(ROUND_TRIP, arguments)
    assert (file["name"], file["type"], text, deleted) == ("问候.txt", "text/plain", "你好", 200)
    assert (etag, disposition.partition(";")[0]) == (f'"{file["sha256"]}"', "attachment")

    await page.goto(f"{hub.url}/health")
    with pytest.raises(Exception, match="Failed to fetch"):
        await page.evaluate(ROUND_TRIP, arguments)
    page.errors.clear()


async def test_a_signed_in_caller_opens_a_returned_link(page, scene, hub, owner, stranger):
    await stranger.call(agent := await agent_of(scene, hub, owner))
    message = await agent.expect("message")
    file = await upload_for_call(scene, hub, agent, message, name="结果.txt")
    await agent.done(message, attachments=naming(file))
    (returned,) = (await scene.finished_task(hub, agent, message))["attachments"]

    await page.goto(returned["url"])
    await page.get_by_label("API key").fill(stranger.token)
    async with page.expect_download() as after_signing_in:
        await page.keyboard.press("Enter")
    for download in await after_signing_in.value, await follow(page, returned["url"]):
        assert download.suggested_filename == "结果.txt"
        assert (await download.path()).read_bytes() == b"made"

    await page.context.clear_cookies()
    await sign_in(page, owner.token)
    assert (await page.goto(returned["url"])).status == 404
    page.errors.clear()


@pytest.mark.parametrize("kind", ACTIVE)
async def test_a_stored_page_never_runs_in_the_hubs_origin(page, scene, hub, owner, kind):
    file = await upload(owner, ACTIVE[kind].encode(), "page", {"Content-Type": kind})
    url = f"{hub.url}{FILES}/{file['id']}"
    await sign_in(page, owner.token)
    assert (await (await follow(page, url)).path()).read_text() == ACTIVE[kind]
    assert page.url.endswith("/agents")

    async def runs_when_shown(*without):
        """As if a proxy had made it a page."""
        served = (await scene.http.get(url, headers=owner.bearer)).headers
        headers = {name: served[name] for name in served.keys() - {"content-disposition", *without}}
        headers["content-type"] = kind
        await page.route(url, lambda r: r.fulfill(headers=headers, body=ACTIVE[kind]), times=1)
        await page.goto(url)
        await page.goto("/agents")
        return await page.evaluate("localStorage.getItem('ran')") == hub.url

    assert not await runs_when_shown()
    assert await runs_when_shown("content-security-policy")
    page.errors.clear()
