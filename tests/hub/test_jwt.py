import json
import time
import uuid

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from jwt.algorithms import ECAlgorithm

from tests.support.people import Person

SECRET = "s" * 64
PROFILE = "/api/user/profile"


def signed(key=SECRET, algorithm="HS256", kid=None, **claims):
    claims = {"sub": "subject", "aud": "roost", "iss": "idp", "exp": time.time() + 600, **claims}
    claims = {name: value for name, value in claims.items() if value is not None}
    return jwt.encode(claims, key, algorithm, headers={"kid": kid} if kid else None)


@pytest.fixture(scope="module")
def jwt_hub(checked_hub):
    with checked_hub(jwt_secret=SECRET, jwt_audience="roost", jwt_issuer="idp") as hub:
        yield hub


async def test_it_is_off_unless_configured(hub, scene):
    await Person(scene, hub, signed()).json("GET", PROFILE, status=401)


async def test_a_subject_is_one_user_over_http_and_sockets(jwt_hub, scene):
    subject = str(uuid.uuid4())
    person = Person(scene, jwt_hub, signed(sub=subject, email="ops@example.com"))
    agent = await person.connect()
    later = Person(scene, jwt_hub, signed(sub=subject, jti="2"))
    await later.converse(agent)
    profile = await later.json("GET", PROFILE)
    assert (profile["id"], profile["login"]) == (subject, "ops")


async def test_an_anonymous_sign_in_gets_no_account(jwt_hub, scene):
    subject = str(uuid.uuid4())
    guest = Person(scene, jwt_hub, signed(sub=subject, is_anonymous=True))
    assert "ROOST_JWT_ANONYMOUS" in (await guest.json("GET", PROFILE, status=401))["message"]
    await scene.json(jwt_hub, "GET", f"/api/authors/resolve?login={subject}", status=404)
    # The provider keeps the subject when its user signs up properly.
    await Person(scene, jwt_hub, signed(sub=subject, is_anonymous=False)).json("GET", PROFILE)
    await guest.json("GET", PROFILE, status=401)


async def test_the_operator_can_allow_anonymous_sign_ins(start_hub, scene):
    hub = start_hub(jwt_secret=SECRET, jwt_audience="roost", jwt_anonymous="on")
    await Person(scene, hub, signed(is_anonymous=True)).json("GET", PROFILE)


async def test_a_name_in_a_token_claims_nobody_elses_account(jwt_hub, scene):
    first = Person(scene, jwt_hub)
    second = Person(scene, jwt_hub, signed(sub=first.login, preferred_username=first.login))
    assert (await second.json("GET", PROFILE))["id"] != (await first.json("GET", PROFILE))["id"]


@pytest.mark.parametrize(
    "flaw",
    [
        {"exp": 1},
        {"exp": None},
        {"aud": "another"},
        {"aud": None},
        {"iss": "another"},
        {"sub": None},
        {"sub": ""},
        {"nbf": 2**40},
        {"key": "t" * 64},
        {"key": None, "algorithm": "none"},
    ],
    ids=str,
)
async def test_a_flawed_token_is_refused(jwt_hub, scene, flaw):
    await Person(scene, jwt_hub, signed(**flaw)).json("GET", PROFILE, status=401)


async def test_keys_come_from_a_jwks_url(start_hub, scene, receiver):
    key, other = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    public = {**ECAlgorithm.to_jwk(key.public_key(), as_dict=True), "kid": "one"}
    receiver.answer = json.dumps({"keys": [public]}).encode()
    hub = start_hub(jwks_url=receiver.url, jwt_audience="roost")
    for token, status in [
        (signed(key, "ES256", "one"), 200),
        (signed(other, "ES256", "one"), 401),
        (signed(key, "ES256", "two"), 401),
        (signed(public["x"], "HS256", "one"), 401),
        ("a.b.c", 401),
    ]:
        await Person(scene, hub, token).json("GET", PROFILE, status=status)


async def test_a_provider_that_is_away_is_not_a_bad_token(start_hub, scene, receiver):
    receiver.usual_status = 500
    hub = start_hub(jwks_url=receiver.url, jwt_audience="roost")
    refusal = await Person(scene, hub, signed()).json("GET", PROFILE, status=503)
    assert "ROOST_JWKS_URL" in refusal["message"]
