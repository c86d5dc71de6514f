"""NIP identities: enrolled on one node, and logged in on the other."""

import json
import time
import uuid
from datetime import UTC, datetime, timedelta

import msgpack
import pytest

from roost import Identity, Refused
from tests.support.holders import Holder, framed, new_nid, unframed
from tests.support.issuers import OTHER_ROOT, ROOT, resigned
from tests.support.mailers import Mailer
from tests.support.people import AGENTS
from tests.support.scene import until

UNTRUSTED, REVOKED = "NIP-CERT-UNTRUSTED-ISSUER", "NIP-CERT-REVOKED"
UNAUTHORIZED = "NIP-REVOKE-FRAME-UNAUTHORIZED-ISSUER"


@pytest.fixture
def holder(scene, nodes):
    return Holder(scene, nodes)


@pytest.fixture
def submit(scene, nodes):
    """Returns `ok`, or the error's code."""

    async def submit(frame, headers=None):
        response = await scene.request(
            nodes[0], "POST", "/api/identity/frames", frame, headers or {}
        )
        return "ok" if response.status == 200 else (await response.json())["error"]

    return submit


@pytest.mark.parametrize("binary", [False, True])
async def test_an_ident_of_either_form_opens_a_session(holder, binary):
    await holder.enrol(ident := holder.certified())
    assert await holder.log_in(holder.alpha2(), binary) == "ok"
    assert await holder.log_in(ident, binary) == "ok"
    await holder.owner.converse(holder.socket)
    assert (await holder.scene.status(holder.nodes[0], holder.agent))["agent_type"] == "nip"
    bare = msgpack.packb(ident) if binary else f" {json.dumps(ident)}"
    assert await holder.log_in(None, binary, opening=bare) == "ok"


async def test_a_replayed_ident_opens_nothing_and_evicts_nobody(holder):
    await holder.enrol(ident := holder.certified())
    await holder.log_in(ident)
    genuine = holder.socket
    assert "proof" in await holder.log_in(ident, proof=holder.proof)
    assert (await holder.socket.closed())[0] == 1008
    await holder.owner.converse(genuine)


async def test_each_fault_in_an_ident_gets_its_code(holder):
    await holder.enrol(good := holder.certified())
    impostor = Identity.generate(ROOT.nid)
    for ident, code in [
        (holder.certified(lifetime=timedelta(seconds=-1)), "NIP-CERT-EXPIRED"),
        (holder.certified(Identity.generate("urn:nps:org:example.net")), UNTRUSTED),
        (holder.certified(OTHER_ROOT), UNTRUSTED),
        (ROOT.issue(holder.nid, impostor.public_key), UNTRUSTED),
        (ROOT.issue(new_nid(), holder.identity.public_key), UNTRUSTED),
        (holder.certified(impostor), "NIP-CERT-SIGNATURE-INVALID"),
        (good | {"capabilities": ["ncp:stream"]}, "NIP-CERT-SIGNATURE-INVALID"),
        (holder.alpha2() | {"signature": good["signature"]}, "NIP-CERT-SIGNATURE-INVALID"),
        (holder.certified(capabilities=["nwp:query"]), "NIP-CERT-CAPABILITY-MISSING"),
        (holder.certified(nodes=["nwp://elsewhere/*"]), "NWP-AUTH-NID-SCOPE-VIOLATION"),
        (resigned(ROOT, good, assurance_level="gold"), "NIP-ASSURANCE-UNKNOWN"),
        (good | {"expires_at": None}, "NPS-CLIENT-BAD-FRAME"),
    ]:
        assert await holder.log_in(ident) == code
    assert await holder.log_in(None, opening=framed(good) + b" ") == "NPS-CLIENT-BAD-FRAME"
    assert await holder.log_in(holder.certified(nodes=["nwp://localhost/agents/*"])) == "ok"


async def test_what_alpha2_leaves_unsigned_grants_nothing(holder):
    await holder.enrol(holder.certified(capabilities=["ncp:stream"]))
    boasting = holder.alpha2(issuer=ROOT.nid, capabilities=["nop:delegate"], scopes=["*"])
    assert await holder.log_in(boasting) == "ok"
    await holder.socket.send("call_agent", target_agent_id=holder.agent.id, task_description="x")
    assert "nop:delegate" in (await holder.socket.expect("call_agent_error"))["message"]


async def test_a_live_socket_is_closed_when_its_certificate_expires(holder):
    await holder.enrol(holder.certified())
    assert await holder.log_in(holder.certified(lifetime=timedelta(seconds=3))) == "ok"
    holder.scene.keep_beating(holder.socket)
    assert (await holder.socket.closed())[0] == 4002


async def test_an_enrolment_needs_the_key_and_yields_to_a_certified_one(scene, nodes, holder):
    squatter = await Holder(scene, nodes, holder.nid).enrol()
    assert await squatter.log_in(squatter.alpha2()) == "ok"
    with pytest.raises(Refused, match="another agent"):
        await holder.enrol()
    await holder.enrol(ident := holder.certified())
    assert await squatter.log_in(squatter.alpha2()) == UNTRUSTED

    path = f"{AGENTS}/{squatter.agent.id}/identity"
    copied = {"nid": holder.nid, "pub_key": ident["pub_key"], "ident": ident, "proof": "AAAA"}
    await squatter.owner.json("PUT", path, copied, status=401)
    await holder.log_in(ident)
    await holder.owner.json("DELETE", f"{AGENTS}/{holder.agent.id}/identity")
    assert (await holder.socket.closed())[0] == 4002
    assert await holder.log_in(ident) == UNTRUSTED


async def test_a_trust_frame_extends_the_issuers_within_its_scope(scene, nodes, submit):
    partner = Identity.generate(f"urn:nps:org:{uuid.uuid4().hex}.example")
    holder = await Holder(scene, nodes, new_nid("partner.example")).enrol()
    ident = holder.certified(partner)
    assert await submit(ROOT.issue(partner.nid, partner.public_key)) == "ok"
    assert await holder.log_in(ident) == UNTRUSTED

    good = ROOT.trust(partner.nid, capabilities=["ncp:stream"], nodes=["nwp://localhost/agents/*"])
    for trust, code in [
        (partner.trust(partner.nid), UNTRUSTED),
        (good | {"nodes": ["nwp://**"]}, "NIP-TRUST-FRAME-INVALID"),
        (resigned(ROOT, good, trust_scope=["all"]), "NIP-TRUST-FRAME-INVALID"),
        (resigned(ROOT, good, nodes=["nwp://a*"]), "NIP-TRUST-FRAME-NODES-PATTERN-INVALID"),
        (ROOT.trust(partner.nid, lifetime=timedelta(seconds=-1)), "NIP-TRUST-FRAME-EXPIRED"),
        (ROOT.trust(partner.nid, nodes=["nwp://localhost/*"]), "ok"),
        (ROOT.trust(partner.nid, capabilities=["nwp:query"]), "ok"),
    ]:
        assert await submit(trust) == code
        assert await holder.log_in(ident) == UNTRUSTED

    assert await submit(framed(good, 0x21, binary=True)) == "ok"
    assert await holder.log_in(ident) == "ok"
    await holder.socket.send("discover_agents")
    assert "nwp:query" in (await holder.socket.expect("error"))["message"]

    assert await submit(ROOT.revoke(partner.nid)) == "ok"
    scene.keep_beating(holder.socket)
    assert (await holder.socket.closed())[0] == 4002
    assert await holder.log_in(ident) == REVOKED


async def test_a_revoke_closes_the_socket_and_stops_mail_and_logins(scene, nodes, holder, submit):
    await holder.enrol(ident := holder.certified())
    mailer, peer = Mailer(scene, nodes[1], holder.agent.id), Mailer(scene, nodes[1])
    await mailer.register(headers=holder.owner.bearer)
    await peer.register()
    await mailer.allow(peer)
    await peer.allow(mailer)
    await mailer.send(peer)
    await holder.log_in(ident)

    assert await submit(ROOT.revoke(holder.nid)) == "ok"
    accepted_at = time.monotonic()
    assert (await holder.socket.closed())[0] == 4002
    assert time.monotonic() - accepted_at < 1
    await mailer.send(peer, status=403)
    await peer.send(mailer, status=403)
    await mailer.json("GET", "/v1/messages/poll", status=403)
    assert (await scene.json(nodes[1], "GET", f"/v1/agents/{mailer.id}"))["status"] == "revoked"

    await mailer.register(mailer.certificate(age=0), status=403)
    await mailer.connect(status="error")
    assert (
        await holder.log_in(holder.certified()) == await holder.log_in(holder.alpha2()) == REVOKED
    )
    assert "revoked" in (await (await scene.socket(nodes[1], holder.agent)).register())["error"]
    holder.agent = None
    with pytest.raises(Refused, match="revoked"):
        await holder.enrol(holder.certified())


async def test_anyone_elses_revoke_is_refused(scene, nodes, holder, submit):
    await holder.enrol(ident := holder.certified())
    await holder.log_in(ident)
    colleague = await Holder(scene, nodes).enrol()
    await colleague.log_in(colleague.certified())
    unsigned = {"nid": holder.nid, "reason": None, "revoked_at": None}
    for frame, headers, code in [
        (OTHER_ROOT.revoke(holder.nid), None, UNAUTHORIZED),
        (colleague.identity.revoke(holder.nid), None, UNAUTHORIZED),
        (Identity.generate(ROOT.nid).revoke(holder.nid), None, "NIP-REVOKE-FRAME-INVALID"),
        (ROOT.revoke(holder.nid, serial="0x1"), None, "NIP-REVOKE-FRAME-SERIAL-MISMATCH"),
        (unsigned, None, UNAUTHORIZED),
        ({"nid": holder.nid, "pubKey": "a key file"}, holder.owner.bearer, "NPS-CLIENT-BAD-FRAME"),
        ({**unsigned, "pubKey": ""}, holder.owner.bearer, "NIP-REVOKE-FRAME-INVALID"),
        (b"\x23\x04\x00\x02{}", None, "NCP-FRAME-UNKNOWN-TYPE"),
        (unsigned, colleague.owner.bearer, UNAUTHORIZED),
        # Another issuer's certificate for the NID gives that issuer no say over this one's.
        (holder.certified(OTHER_ROOT), None, "ok"),
        (OTHER_ROOT.revoke(holder.nid), None, "ok"),
    ]:
        assert await submit(frame, headers) == code
    await colleague.socket.socket.send(framed(unsigned, 0x22))
    assert unframed(await colleague.socket.socket.recv())["error"] == UNAUTHORIZED
    await holder.owner.converse(holder.socket)


@pytest.mark.parametrize("by", ["owner", "itself", "delegate", "unknown reason", "crl", "parent"])
async def test_others_who_may_revoke(scene, nodes, holder, submit, by):
    group = new_nid()
    lineage = {"role": "session", "parent_nid": group, "group_nid": group, "session_id": "s"}
    await holder.enrol(ident := resigned(ROOT, holder.certified(), lineage=lineage))
    await holder.log_in(ident)
    revoke = ROOT.revoke(holder.nid)
    match by:
        case "owner":
            assert await submit({"nid": holder.nid, "reason": None}, holder.owner.bearer) == "ok"
        case "itself":
            await holder.socket.socket.send(
                framed({"nid": holder.nid, "reason": "x"}, 0x22, binary=True)
            )
        case "delegate":
            delegate = Identity.generate(new_nid())
            await submit(ROOT.issue(delegate.nid, delegate.public_key, capabilities=["nip:revoke"]))
            assert await submit(delegate.revoke(holder.nid)) == "ok"
        case "unknown reason":
            answer = await submit(resigned(ROOT, revoke, reason="whim"))
            assert answer == "NIP-REVOKE-FRAME-REASON-UNKNOWN"
        case "crl":
            entries = [{"nid": holder.nid, "serial": ident["serial"].lower()}]
            crl = {
                "issued_by": ROOT.nid,
                "issued_at": datetime.now(UTC).isoformat(),
                "entries": entries,
            }
            assert await submit(resigned(ROOT, crl)) == "ok"
        case "parent":
            cascade = {**revoke, "reason": "parent_revoked"}
            assert await submit(resigned(ROOT, cascade, parent_nid=new_nid())) == UNAUTHORIZED
            assert await submit(resigned(ROOT, cascade, parent_nid=group)) == "ok"
    assert (await holder.socket.closed())[0] == 4002
    assert await holder.log_in(ident) == REVOKED


async def test_revoking_a_superseded_certificate_spares_its_successor(holder, submit):
    await holder.enrol(old := holder.certified())
    await holder.log_in(old)
    await submit(new := holder.certified())
    assert await submit(ROOT.revoke(holder.nid, reason="superseded", serial=old["serial"])) == "ok"
    assert (await holder.socket.closed())[0] == 4002
    assert [await holder.log_in(each) for each in (old, new, holder.alpha2())] == [
        REVOKED,
        "ok",
        "ok",
    ]


@pytest.mark.parametrize("domain", ["example.com", "elsewhere.example"])
async def test_the_owners_word_does_not_outweigh_a_revocation(scene, nodes, submit, domain):
    holder = await Holder(scene, nodes, new_nid(domain)).enrol()
    await holder.log_in(holder.alpha2())
    await submit(ident := holder.certified())
    assert await submit(ROOT.revoke(holder.nid, serial=ident["serial"])) == "ok"
    assert (await holder.socket.closed())[0] == 4002
    holder.agent = None
    with pytest.raises(Refused, match="revoked"):
        await holder.enrol()


async def test_a_replayed_revoke_does_not_make_a_lapse_final(holder, submit):
    await holder.enrol(old := holder.certified())
    await submit(brief := holder.certified(lifetime=timedelta(seconds=3)))
    await submit(revoke := ROOT.revoke(holder.nid, reason="superseded", serial=old["serial"]))

    async def has_lapsed():
        return await holder.log_in(brief) == "NIP-CERT-EXPIRED"

    await until(has_lapsed)
    assert await submit(revoke) == "ok"
    assert await holder.log_in(holder.certified()) == "ok"


async def test_a_lesser_issuer_cannot_keep_a_domains_own_from_its_nids(
    scene, nodes, holder, submit
):
    lesser = Identity.generate(f"urn:nps:org:{uuid.uuid4().hex}.example")
    await submit(ROOT.issue(lesser.nid, lesser.public_key))
    await submit(ROOT.trust(lesser.nid))
    squatter = Holder(scene, nodes, holder.nid)
    await squatter.enrol(squatter.certified(lesser))
    filings = [await submit(squatter.certified(lesser)) for _ in range(100)]
    assert filings[-2:] == ["ok", "quota_exceeded"]
    await holder.enrol(ident := holder.certified())
    assert await holder.log_in(ident) == "ok"
    assert await submit(ROOT.revoke(holder.nid)) == "ok"
    assert (await holder.socket.closed())[0] == 4002
