import asyncio
import contextlib
import json

import msgspec
import pytest

from roost import (
    Agent,
    Client,
    ConfigError,
    Disconnected,
    Identity,
    Inbox,
    InboxKeys,
    Refused,
    Untrusted,
)
from roost.mail.messages import open_message
from roost.mail.peers import Peers
from roost_protocol.certificates import Certificate
from roost_protocol.frames import InboxMessage
from tests.support.issuers import ROOT
from tests.support.mailers import Mailer, b64, now_ms
from tests.support.scene import until


@pytest.fixture
async def new_inbox(nodes, tmp_path):
    async def make(node=0, **options):
        keys = InboxKeys.generate()
        keys.certify()
        inbox = Inbox(keys, nodes[node].url, peers=tmp_path / keys.agent_id, **options)
        await (await stack.enter_async_context(inbox)).register()
        return inbox

    async with contextlib.AsyncExitStack() as stack:
        yield make


@pytest.fixture
async def pair(new_inbox):
    a, b = await new_inbox(0), await new_inbox(1)
    await b.allow(a.keys.agent_id)
    return a, b


async def payloads(inbox):
    return [mail.payload async for mail in inbox.read()]


async def say_hi(request):
    yield "hi"


async def test_mail_is_read_once_and_can_be_answered(pair):
    a, b = pair
    sent = await a.send(b.keys.agent_id, {"text": "é🐦"})
    (mail,) = [mail async for mail in b.read()]
    assert (mail.id, mail.sender, mail.payload) == (sent, a.keys.agent_id, {"text": "é🐦"})
    assert await payloads(b) == []
    with pytest.raises(Refused, match="allowlist"):
        await b.send(mail.sender, "thanks")
    await a.allow(b.keys.agent_id)
    await b.send(mail.sender, None, reply_to=mail.id)
    assert (await anext(aiter(a))).reply_to == sent


async def test_a_message_whose_handling_fails_comes_again(pair):
    a, b = pair
    for number in range(3):
        await a.send(b.keys.agent_id, number)
    with contextlib.suppress(ZeroDivisionError):
        async for mail in b:
            assert 1 / (mail.payload - 1)
    assert await payloads(b) == [1, 2]


async def test_an_unreadable_message_is_reported_and_blocks_nothing(scene, nodes, new_inbox):
    reported = []
    a, b, careless = (
        await new_inbox(),
        await new_inbox(on_unreadable=reported.append),
        Mailer(scene, nodes[0]),
    )
    await careless.register()
    for sender in (a.keys.agent_id, careless.id):
        await b.allow(sender)
    await careless.send(Mailer(scene, None, b.keys.agent_id))
    await a.send(b.keys.agent_id, "readable")
    assert await payloads(b) == ["readable"]
    assert ["sealed" in each.reason for each in reported] == [True]


async def test_mail_from_before_a_rotation_at_either_end_stays_readable(pair):
    a, b = pair
    await a.send(b.keys.agent_id, "before")
    for inbox in pair:
        inbox.keys.rotate()
        inbox.keys.certify()
        await inbox.register()
    await a.send(b.keys.agent_id, "after")
    assert await payloads(b) == ["before", "after"]


async def test_keys_that_have_been_replaced_do_not_discard_what_they_cannot_read(pair, tmp_path):
    a, b = pair
    b.keys.save(tmp_path / "old")
    b.keys.rotate()
    b.keys.certify()
    await b.register()
    await a.send(b.keys.agent_id, "for the new keys")
    (entry,) = (await b._signed("GET", "/v1/messages/poll"))["messages"]
    async with Inbox(InboxKeys.load(tmp_path / "old"), b._api.url, peers=tmp_path / "p") as stale:
        with pytest.raises(ConfigError, match="replaced"):
            await stale._open(InboxMessage(**entry))


async def test_a_lying_hub_is_not_believed(tmp_path):
    def entry(by, certificate, changes=(), **header):
        message = by.message(recipient, message_id=recipient.id, **header) | dict(changes)
        return InboxMessage(recipient.id, **message, sender_certificate=certificate)

    async def verdict(entry):
        mail = await open_message(entry, keys, Peers(tmp_path / "peers"))
        return getattr(mail, "reason", "believed")

    sender, recipient = Mailer(None, None), Mailer(None, None)
    keys = InboxKeys(recipient.id, bytes(recipient.signing), bytes(recipient.encryption))
    rotated, usurper = Mailer(None, None, sender.id, sender.wallet), Mailer(None, None, sender.id)
    old, new = sender.certificate(age=100), rotated.certificate(age=0)
    assert await verdict(entry(rotated, new)) == await verdict(entry(sender, old)) == "believed"
    other_header = rotated.message(recipient)["header_b64"]
    for forged, cause in [
        (entry(rotated, new, {"header_b64": other_header}), "signature"),
        (entry(rotated, new, {"ciphertext_b64": b64(bytes(60))}), "signature"),
        (entry(rotated, new, recipient=sender.id), "another recipient"),
        (entry(rotated, new, sender=recipient.id), "certificate is not"),
        (entry(usurper, usurper.certificate(age=0)), "owner of"),
        (
            entry(usurper, usurper.certificate() | {"owner": new["owner"]}),
            "not signed by its owner",
        ),
        (entry(sender, old, timestamp=now_ms() + 400_000), "older"),
        (entry(rotated, new, timestamp=now_ms() + 4_000_000), "expired"),
        (entry(rotated, None), "object"),
    ]:
        assert cause in await verdict(forged)
    # New mail is not encrypted to the old key either.
    with pytest.raises(Untrusted, match="older"):
        await Peers(tmp_path / "peers").check(msgspec.convert(old, Certificate), sender.id, None)


async def test_an_agent_logs_in_by_its_mail_key_and_is_pushed_its_mail(
    pair, scene, monkeypatch, tmp_path
):
    async def on_mail(mail):
        heard.append(mail.payload)
        assert heard != ["trouble"]

    async def nothing_is_pending():
        return not (await b._signed("GET", "/v1/messages/poll"))["messages"]

    monkeypatch.setenv("ROOST_HOME", str(tmp_path))
    (a, b), heard = pair, []
    await a.send(b.keys.agent_id, "trouble")
    scene.spawn((agent := Agent(say_hi, inbox=b, on_mail=on_mail)).serve())
    await agent.wait_until_online()
    await a.send(b.keys.agent_id, "live")
    await until(nothing_is_pending)
    assert sorted(heard) == ["live", "trouble", "trouble"]


async def test_a_drain_finishes_the_current_mail_and_leaves_the_rest(
    scene, pair, tmp_path, monkeypatch
):
    async def on_mail(mail):
        heard.append(mail.payload)
        await may_finish.wait()

    monkeypatch.setenv("ROOST_HOME", str(tmp_path))
    (a, b), heard, may_finish = pair, [], asyncio.Event()
    for payload in ("current", "later"):
        await a.send(b.keys.agent_id, payload)
    scene.spawn((agent := Agent(say_hi, inbox=b, on_mail=on_mail, replica=True)).serve())
    await until(lambda: heard)
    draining = scene.spawn(agent.drain())
    await until(lambda: agent._mail._stopped)
    assert not draining.done()
    may_finish.set()
    await draining

    async def one_is_left():
        return len((await b._signed("GET", "/v1/messages/poll"))["messages"]) == 1

    await until(one_is_left)
    assert (heard, await payloads(b)) == (["current"], ["later"])


async def test_an_agent_logs_in_by_its_identity_until_that_is_revoked(
    scene, nodes, tmp_path, monkeypatch
):
    monkeypatch.setenv("ROOST_HOME", str(tmp_path))
    agent_id = nodes[0].create_agent(token := nodes[0].create_user())
    identity = Identity.generate(f"urn:nps:agent:example.com:{agent_id}")
    ident = ROOT.issue(identity.nid, identity.public_key)
    await identity.enrol(agent_id, ident, url=nodes[0].url, token=token)
    agent = Agent(say_hi, agent_id=agent_id, identity=identity, url=nodes[1].url)
    serving = scene.spawn(agent.serve())
    await agent.wait_until_online()
    async with Client(nodes[0].url, token) as client:
        assert await client.call(agent_id, "x").text() == "hi"

    await scene.json(nodes[0], "POST", "/api/identity/frames", ROOT.revoke(identity.nid), {})
    with pytest.raises(Disconnected):
        await asyncio.wait_for(serving, 20)
    with pytest.raises(Refused, match="NIP-CERT-REVOKED"):
        await agent.serve()


def test_keys_are_stored_privately_and_a_bad_file_says_so(tmp_path):
    keys, plain, locked = InboxKeys.generate(), tmp_path / "plain", tmp_path / "locked"
    keys.certify()
    keys.save(plain)
    keys.save(locked, "secret")
    assert plain.stat().st_mode & 0o777 == 0o600
    assert b64(keys._secrets.signing) not in locked.read_text()
    assert InboxKeys.load(plain)._secrets == InboxKeys.load(locked, "secret")._secrets
    for passphrase in ("", "wrong"):
        with pytest.raises(ConfigError, match="passphrase"):
            InboxKeys.load(locked, passphrase)

    stored = json.loads(plain.read_text())
    stored["secrets"]["signing"] = b64(bytes(32))
    for damaged in (json.dumps(stored), plain.read_text()[:-9], "", '{"version": 1}'):
        plain.write_text(damaged)
        with pytest.raises(ConfigError, match="damaged"):
            InboxKeys.load(plain)
