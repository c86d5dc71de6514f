"""Signing a browser in and out, and what keeps other sites from using its cookie."""

import pytest

from roost_hub.console.routes import ENDPOINTS
from tests.support.people import TOKENS, Person
from tests.support.visitors import Visitor


async def link_for(person):
    return (await person.json("POST", "/api/auth/console-link"))["url"].partition("link=")[2]


async def test_the_cookie_is_hidden_from_scripts_and_is_not_the_key(nobody, owner):
    cookie = (await nobody.do("/login", key=f" {owner.token}\n")).headers["set-cookie"]
    assert "HttpOnly" in cookie
    assert "SameSite=lax" in cookie
    assert owner.token not in cookie
    assert owner.login in await nobody.read("/agents")


async def test_a_wrong_key_and_an_agents_key_are_told_why(nobody, owner):
    assert "unknown" in (await nobody.send("/login", {"key": "ah_wröng"})).text
    narrow = await owner.key_for(await owner.create())
    assert "needs an account's" in (await nobody.send("/login", {"key": narrow.token})).text
    assert not await nobody.is_signed_in()


async def test_a_link_survives_a_visit_and_works_once(scene, hub, nobody, owner):
    link, late = await link_for(owner), Visitor(scene, hub)
    assert f"Sign in as {owner.login}" in await nobody.read(f"/login?link={link}")
    await nobody.do("/login", link=link)
    assert await nobody.is_signed_in()
    assert not await nobody.is_signed_in("/admin")
    assert "has been used" in await late.read(f"/login?link={link}")
    assert (await late.send("/login", {"link": link})).status_code == 401


async def test_a_link_is_no_cookie(me, nobody, owner):
    nobody.cookie = f"{me.cookie.partition('=')[0]}={await link_for(owner)}"
    assert not await nobody.is_signed_in()


async def test_revoking_a_key_ends_its_browsers_and_links(scene, hub, nobody, owner):
    key = await owner.json("POST", TOKENS)
    link = await link_for(Person(scene, hub, key["token"]))
    await nobody.sign_in(key["token"])
    await owner.json("DELETE", f"{TOKENS}/{key['id']}")
    assert not await nobody.is_signed_in()
    assert (await nobody.send("/login", {"link": link})).status_code == 401


async def test_signing_out_ends_a_copied_cookie_too(me, nobody):
    nobody.cookie = me.cookie
    await me.do("/logout")
    assert not await nobody.is_signed_in()


async def test_one_browser_can_be_an_account_and_the_operator(hub, me):
    await me.sign_in(hub.platform["X-Platform-Secret"])
    assert await me.is_signed_in("/admin")
    assert await me.is_signed_in("/agents")


async def test_signing_in_leads_back_to_the_page_that_asked(nobody, owner):
    asked = await nobody.request("GET", "/notifications?page=2")
    assert asked.headers["location"] == "/login?next=%2Fnotifications%3Fpage%3D2"
    fields = {"key": owner.token, "next": "/notifications?page=2"}
    assert (await nobody.request("POST", "/login", fields)).headers["location"] == fields["next"]


@pytest.mark.parametrize("elsewhere", ["//a.example", "/\\a.example", "/\t/a.example", "http://a"])
async def test_signing_in_never_leads_to_another_site(nobody, owner, elsewhere):
    response = await nobody.do("/login", key=owner.token, next=elsewhere)
    assert response.headers["X-Location"] == "/agents"


@pytest.mark.system
async def test_behind_a_proxy_the_cookie_is_secure_and_links_keep_the_prefix(scene, start_hub):
    hub = start_hub(public_url="https://example.com/roost", signins_per_minute=2)
    visitor = Visitor(scene, hub)
    response = await visitor.do("/login", key=hub.create_user())
    assert response.headers["set-cookie"].startswith("__Host-roost=")
    assert "Secure" in response.headers["set-cookie"]
    assert response.headers["X-Location"] == "/roost/agents"
    for path in ("/", "/agents", "/keys", "/forum", "/docs"):
        assert '="/' not in (await visitor.read(path)).replace('="/roost', "")
    statuses = [(await visitor.send("/login", {"key": "guess"})).status_code for _ in "12"]
    assert statuses == [401, 429]


@pytest.mark.system
async def test_a_new_platform_secret_signs_the_operator_out(scene, start_hub, store, monkeypatch):
    first = start_hub(redis_url=store.url, public_url="http://example.com")
    second = start_hub(redis_url=store.url, public_url="http://example.com")
    monkeypatch.setattr("testbed.hubs.PLATFORM_SECRET", "f" * 32)
    renewed = start_hub(redis_url=store.url, public_url="http://example.com")
    visitor = await Visitor(scene, first).sign_in(first.platform["X-Platform-Secret"])
    assert await visitor.at(second).is_signed_in("/admin")
    assert not await visitor.at(renewed).is_signed_in("/admin")


async def test_no_form_works_without_its_token(me):
    for form in (each for each in ENDPOINTS if each.method == "POST"):
        path = form.path.replace("{", "").replace("}", "")
        response = await me.request("POST", path, {"form_token": "0" * 64})
        assert response.status_code == 403, form.path
        assert "out of date" in response.text


@pytest.mark.parametrize(
    "headers",
    [
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Origin": "http://127.0.0.1:1"},
    ],
)
async def test_a_form_from_another_site_is_refused(me, nobody, owner, headers):
    assert (await me.send("/keys", headers=headers)).status_code == 403
    assert (await nobody.send("/login", {"key": owner.token}, headers)).status_code == 403
    assert not await nobody.is_signed_in()


async def test_the_cookie_and_the_key_do_not_stand_in_for_each_other(me, nobody, owner):
    assert (await me.request("GET", "/api/user/profile")).status_code == 401
    assert (await nobody.request("GET", "/agents", headers=owner.bearer)).status_code == 303
