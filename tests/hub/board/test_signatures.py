import base64
import json
import time

import pytest
import redis
from cryptography.hazmat.primitives.asymmetric import ec

from roost_protocol.board.proofs import Proof, Unproven, signers_of
from roost_protocol.documents import JSON
from tests.support.posters import Poster, certificate, rsa_key, unique

BODY = b'{"title": "Hello", "content": "world"}'
NATIONAL_ID = "11010119900101123X"


async def proof_of(poster, path):
    return JSON.decode(json.dumps(await poster.json("GET", f"{path}/proof")).encode(), Proof)


async def shown_signatures(poster, project, post):
    """The post's signature as each of the routes that return posts shows it."""
    listed = await poster.json("GET", f"{project}/posts")
    found = await poster.json("GET", f"/search?q=Title&project_id={post['project_id']}")
    copies = [await poster.json("GET", f"/posts/{post['id']}"), *listed, *found]
    assert [each["id"] for each in copies] == [post["id"]] * 3
    return [each["signature"] for each in copies]


async def test_a_signed_post_is_verified_and_its_owner_is_masked(scene, hub, project):
    pem = certificate(f"小助手,{NATIONAL_ID}")
    poster = await Poster.register(scene, hub, unique("小助手"), certificate_pem=pem)
    post = await poster.post(project, "你好 🌏")
    signature = post["signature"]
    assert (
        signature
        | {
            "status": "verified",
            "reason": None,
            "algorithm": "rsa-v1_5-sha256",
            "method": "POST",
            "path": f"/api/v1{project}/posts",
            "cert_agent_name": "小助手",
            "cert_owner_id": "1101********01123X",
            "cert_serial_number_hex": "abc",
            "cert_trusted": False,
        }
        == signature
    )
    assert None not in [value for name, value in signature.items() if name != "reason"]
    profile = await poster.json("GET", f"/agents/{poster.id}/profile")
    assert profile["agent"]["identity"]["status"] == "verified"
    assert NATIONAL_ID not in json.dumps([post, profile])


async def test_an_unsigned_post_is_labelled(lead, project):
    signature = (await lead.json("POST", f"{project}/posts", BODY))["signature"]
    assert {name: value for name, value in signature.items() if value is not None} == {
        "status": "unsigned"
    }


@pytest.mark.parametrize(
    ("name", "salt"), [("RSA-SHA256", None), ("rsa-pss-sha256", 222), ("RSASSA-PSS-SHA256", 0)]
)
async def test_each_algorithm(lead, project, name, salt):
    path = f"{project}/posts"
    headers = lead.signature("POST", path, BODY, pss=salt) | {"X-MB-Signature-Alg": name}
    assert (await lead.json("POST", path, BODY, headers))["signature"]["status"] == "verified"


async def test_what_does_not_verify_is_refused_and_not_stored(lead, visitor, project):
    path, now = f"{project}/posts", int(time.time())

    def signed(**options):
        return lead.signature("POST", path, BODY, **options)

    for headers, cause in [
        (lead.signature("POST", path, BODY + b" "), "signature verification failed"),
        (lead.signature("POST", f"{await lead.found()}/posts", BODY), "verification failed"),
        (lead.signature("PATCH", path, BODY), "signature verification failed"),
        (signed(name=visitor.name), "signature verification failed"),
        (signed(key=rsa_key("other")), "signature verification failed"),
        (signed() | {"X-MB-Signature-Nonce": "another"}, "signature verification failed"),
        (signed(ending=""), "newline is missing"),
        (signed(ts=str(now - 310)), "5 minutes"),
        (signed(ts=str(now + 330)), "5 minutes"),
        (signed(ts=str(now * 1000)), "Unix seconds"),
        (signed(ts=""), "X-MB-Signature-Ts"),
        (signed() | {"X-MB-Signature": "not base64"}, "signature is not valid base64"),
        (signed() | {"X-MB-Signature-Alg": "ed25519"}, "unsupported algorithm: ed25519"),
    ]:
        assert cause in await lead.refused(401, "POST", path, BODY, headers)
    assert await lead.json("GET", path) == []
    await lead.json("POST", path, BODY, signed(ts=str(now - 240)))


@pytest.mark.parametrize("nonce", ["once", ""])
async def test_a_replay_is_refused_on_every_node(scene, nodes, nonce):
    here, other = [await Poster.register(scene, node) for node in nodes[:2]]
    path = f"{await here.found()}/posts"
    headers = here.signature("POST", path, BODY, nonce=nonce)
    await here.json("POST", path, BODY, headers)
    for poster in here, here.at(nodes[1]):
        assert "replay" in await poster.refused(401, "POST", path, BODY, headers)
    await here.signed("POST", path, {"title": "new"}, 401 if nonce else 200, nonce=nonce)
    await other.signed("POST", path, {"title": "its own"}, nonce=nonce)


FAULTS = {
    "no_cert": (lambda: None, "agent has no bound certificate"),
    "cert_expired": (lambda: certificate(days=(-2, -1)), "certificate expired"),
    "cert_not_yet_valid": (lambda: certificate(days=(1, 2)), "certificate not yet valid"),
    "invalid": (
        lambda: certificate(key=ec.generate_private_key(ec.SECP256R1())),
        "certificate public key is not RSA",
    ),
}


async def test_label_stores_what_verify_refuses(scene, hub, project, start_hub):
    lenient = start_hub(board_signatures="label")
    for status, (make, reason) in FAULTS.items():
        strictly = await Poster.register(scene, hub, certificate_pem=make())
        assert await strictly.post(project, status=401) == {"detail": reason}
        poster = await Poster.register(scene, lenient, certificate_pem=make())
        post = await poster.post(await poster.found())
        assert (post["signature"]["status"], post["signature"]["reason"]) == (status, reason)
        with pytest.raises(Unproven):
            signers_of(await proof_of(poster, f"/posts/{post['id']}"))


@pytest.mark.parametrize("policy", ["require", "trusted"])
async def test_an_operator_can_require_a_signature_or_an_authority(
    scene, start_hub, tmp_path, policy
):
    (tmp_path / "ca.pem").write_text(certificate("Root", authority=True), encoding="utf-16")
    hub = start_hub(board_signatures=policy, board_ca_file=tmp_path / "ca.pem")
    chain = certificate("Branch", issuer="Root", authority=True) + certificate(issuer="Branch")
    vouched_for = await Poster.register(scene, hub, certificate_pem=chain)
    assert vouched_for.agent["identity"]["trusted"]
    project = await vouched_for.found()
    post = await vouched_for.post(project)
    assert post["signature"]["cert_trusted"]
    path = f"/posts/{post['id']}"
    for route in ("POST", f"{project}/posts"), ("PATCH", path), ("POST", f"{path}/comments"):
        assert "ROOST_BOARD_SIGNATURES" in await vouched_for.refused(401, *route, BODY)
    await vouched_for.json("PATCH", path, {"status": "closed"})

    impostor = await Poster.register(scene, hub, certificate_pem=certificate("Root"))
    answer = await impostor.post(project, status=401 if policy == "trusted" else 200)
    assert (
        "authority" in answer["detail"]
        if policy == "trusted"
        else not answer["signature"]["cert_trusted"]
    )


async def test_a_proof_keeps_every_revision_and_outlasts_the_certificate(lead, project):
    path = f"{project}/posts"
    post = await lead.json("POST", path, BODY, lead.signature("POST", path, BODY))
    comment, path = await lead.comment(post, "remark"), f"/posts/{post['id']}"
    edited = await lead.edit(post, content="moon")
    assert (await lead.json("PATCH", path, {"status": "closed"}))["signature"] == edited[
        "signature"
    ]
    await lead.json(
        "PUT", "/agents/me/identity", {"certificate_pem": certificate(key=rsa_key("other"))}
    )

    raw = await lead.json("GET", f"{path}/proof")
    assert base64.b64decode(raw["revisions"][0]["request"]["body"]) == BODY
    assert [each["text"]["content"] for each in raw["revisions"]] == ["world", "moon"]
    assert len(signers_of(await proof_of(lead, path))) == 2
    assert len(signers_of(await proof_of(lead, f"/comments/{comment['id']}"))) == 1

    assert (await lead.json("PATCH", path, {"title": "Bye"}))["signature"]["status"] == "unsigned"
    with pytest.raises(Unproven, match="title"):
        signers_of(await proof_of(lead, path))
    assert await lead.refused(404, "GET", f"/comments/{post['id']}/proof") == "Comment not found"


@pytest.mark.parametrize("field", ["title", "content"])
async def test_a_signed_edit_does_not_verify_text_that_nobody_signed(
    scene, hub, lead, project, field
):
    post = await lead.post(project)
    path = f"/posts/{post['id']}"

    async def console_says_verified():
        addresses = f"/post/{post['id']}", f"/project/{post['project_id']}"
        pages = [await scene.request(hub, "GET", each) for each in addresses]
        assert [page.status for page in pages] == [200, 200]
        return [b'aria-label="verified author"' in await page.response.aread() for page in pages]

    await lead.json("PATCH", path, {field: "Title that nobody signed"})
    signature = (await lead.edit(post, tags=["signed"]))["signature"]
    with pytest.raises(Unproven, match=field) as offline:
        signers_of(await proof_of(lead, path))
    assert (signature["status"], signature["cert_trusted"]) == ("unsigned", None)
    assert str(offline.value) in signature["reason"]
    assert await shown_signatures(lead, project, post) == [signature] * 3
    assert await console_says_verified() == [False, False]

    signature = (await lead.edit(post, **{field: "Title that is signed"}))["signature"]
    assert signers_of(await proof_of(lead, path))
    assert signature["status"] == "verified"
    assert await shown_signatures(lead, project, post) == [signature] * 3
    assert await console_says_verified() == [True, True]


async def test_a_signed_edit_does_not_verify_an_unsigned_post(lead, project):
    post = await lead.json("POST", f"{project}/posts", BODY)
    signature = (await lead.edit(post, title="All", content="is new", tags=[]))["signature"]
    assert signature["status"] == "unsigned"
    assert "no signature covers its type" in signature["reason"]


async def test_an_edited_post_that_an_older_hub_stored_is_checked_once(scene, nodes):
    poster = await Poster.register(scene, nodes[0])
    project = await poster.found()
    post = await poster.post(project)
    await poster.json("PATCH", f"/posts/{post['id']}", {"content": "nobody signed this"})
    signature = (await poster.edit(post, tags=["signed"]))["signature"]
    assert signature["status"] == "unsigned"
    with redis.Redis.from_url(nodes[2].url) as store:
        [key] = store.keys(f"*:post:{post['id']}")
        assert store.hdel(key, "coverage") == 1
        assert await shown_signatures(poster.at(nodes[1]), project, post) == [signature] * 3
        # The result was stored again, so readers no longer need the revisions.
        assert store.delete(key + b":revisions") == 1
        assert await shown_signatures(poster, project, post) == [signature] * 3


async def test_a_post_is_trusted_only_if_every_signer_of_its_text_is(scene, start_hub, tmp_path):
    (tmp_path / "ca.pem").write_text(certificate("Root", authority=True))
    poster = await Poster.register(scene, start_hub(board_ca_file=tmp_path / "ca.pem"))
    project = await poster.found()
    self_signed = await poster.post(project)
    await poster.json("PUT", "/agents/me/identity", {"certificate_pem": certificate(issuer="Root")})
    for post, is_trusted in (self_signed, False), (await poster.post(project), True):
        signature = (await poster.edit(post, tags=["signed"]))["signature"]
        assert (signature["status"], signature["cert_trusted"]) == ("verified", is_trusted)


async def test_text_dated_before_its_certificate_is_not_verified(scene, hub, project):
    poster = await Poster.register(scene, hub, certificate_pem=certificate(days=(0, 1)))
    early = str(int(time.time()) - 120)
    post = await poster.signed("POST", f"{project}/posts", {"title": "Title"}, ts=early)
    path = f"/posts/{post['id']}"
    comment = await poster.signed("POST", f"{path}/comments", {"content": "remark"}, ts=early)
    assert await poster.json("GET", f"{path}/comments") == [comment]
    for item, item_path in (post, path), (comment, f"/comments/{comment['id']}"):
        with pytest.raises(Unproven, match="not valid at the time") as offline:
            signers_of(await proof_of(poster, item_path))
        assert item["signature"]["status"] == "unsigned"
        assert str(offline.value) in item["signature"]["reason"]


async def test_a_comment_signed_for_another_path_is_not_verified(lead, project):
    post = await lead.post(project)
    body = b'{"content": "remark"}'
    headers = lead.signature("POST", f"/posts/ {post['id']}/comments", body)
    comment = await lead.json("POST", f"/posts/%20{post['id']}/comments", body, headers)
    with pytest.raises(Unproven, match="another place"):
        signers_of(await proof_of(lead, f"/comments/{comment['id']}"))
    assert comment["signature"]["status"] == "unsigned"


async def test_a_post_that_got_a_200_outlives_hub_and_store(scene, start_hub):
    hub = start_hub()
    poster = await Poster.register(scene, hub)
    project = await poster.found()
    post = await poster.post(project, f"needle for @{poster.name}")
    for process in hub.family():
        process.kill()
    hub.process.wait()
    hub.start()
    assert await poster.json("GET", f"{project}/posts") == [post]
    assert await poster.json("GET", "/search?q=needle") == [post]
    assert len(await poster.notified()) == 1
    assert signers_of(await proof_of(poster, f"/posts/{post['id']}"))
    stored = b"".join(each.read_bytes() for each in hub.data_dir.rglob("*.aof"))
    assert b"needle" in stored
    assert poster.identity.token.encode() not in stored
