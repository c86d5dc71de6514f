import json
import re
import uuid

import pytest
from eth_account import Account

from testbed.processes import wait_for
from tests.support.issuers import ROOT


def test_the_demo_needs_no_set_up(shell):
    output = shell.ok("inbox", "demo")
    assert output.count("Is the nest ready?") == output.count("Yes, come on up.") == 2
    assert len(re.findall(r"The store holds: +[\w+/=]{64,}", output)) == 2
    assert output.count("holds 0 messages") == 2
    assert not shell.home.exists()


@pytest.mark.system  # It is marked only because it is slow.
def test_two_people_mail_with_a_wallet_a_passphrase_and_a_rotation(new_shell, hub):
    first, second, wallet = new_shell(), new_shell(), Account.create()
    first.env |= {"ROOST_URL": hub.url, "ROOST_PASSPHRASE": "open sesame"}
    second.sign_in(hub)
    assert "roost inbox init" in first.fails("inbox", "read", "--as", "日本")
    a = first.ok("inbox", "init").strip()

    second.ok("agents", "create", "--name", "helper")
    typed = json.loads(second.ok("inbox", "init", "--agent", "helper", "--wallet", wallet.address))
    assert "signature" in second.fails("inbox", "init", "--signature", "0x" + "1" * 130)
    signature = wallet.sign_typed_data(full_message=typed).signature.to_0x_hex()
    b = second.ok("inbox", "init", "--signature", signature).strip()
    assert wallet.address in second.fails("inbox", "init", "--rotate")

    assert "allowlist" in first.fails("inbox", "send", b, "hello")
    second.ok("inbox", "allow", a)
    sent = first.ok("inbox", "send", b, input="two\r\nlines é".encode("utf-16")).strip()
    assert first.ok("inbox", "init", "--rotate").strip() == a
    first.ok("inbox", "send", b, "rotated", "--reply-to", sent)
    assert re.fullmatch(
        f"From {a} .* id {sent}\n  two\n  lines é\n\nFrom .* reply to {sent}\n  rotated\n\n",
        second.ok("inbox", "read"),
    )
    follower = second.start("inbox", "read", "--follow", "--json")
    first.ok("inbox", "send", b, "later")
    wait_for(follower.output, "the mail")
    assert json.loads(follower.output())["payload"] == {"text": "later"}

    before = (first.home / "inbox/default.json").read_bytes()
    assert "passphrase" in first.fails("inbox", "init", "--rotate", ROOST_PASSPHRASE="wrong")
    assert "ROOST_PASSPHRASE" in first.fails("inbox", "read", ROOST_PASSPHRASE="")
    assert (first.home / "inbox/default.json").read_bytes() == before


@pytest.mark.system
def test_from_a_new_identity_to_its_revocation(shell, nodes):
    def saved(name, *arguments):
        (shell.directory / name).write_text(shell.ok("identity", *arguments))
        return name

    ROOT.save(shell.directory / "root.json")
    shell.sign_in(nodes[0])
    domain = f"{uuid.uuid4().hex}.example"
    ca, nid = f"urn:nps:org:{domain}", f"urn:nps:agent:{domain}:bot"
    ca_key, key = shell.ok("identity", "new", ca, "--as", "ca"), shell.ok("identity", "new", nid)
    assert "exists" in shell.fails("identity", "new", nid)
    assert key.strip() in shell.ok("identity", "show")
    trust = saved("trust.json", "trust", ca, ca_key, "--as", "root.json")
    ident = saved("ident.json", "issue", nid, key, "--as", "ca")

    verify = "identity", "verify", "--issuer", f"{ROOT.nid}={ROOT.public_key}"
    assert "UNTRUSTED" in shell.fails(*verify, ident)
    assert f"Valid Ident: {nid}" in shell.ok(*verify, trust, ident, "--capabilities", "nwp:query")

    shell.ok("agents", "create", "--name", "bot")
    assert "not a trusted issuer" in shell.fails("identity", "enrol", "bot", "--ident", ident)
    shell.ok("identity", "submit", trust)
    shell.ok("identity", "enrol", "bot", "--ident", ident)
    assert "identity frames" in shell.fails(
        "identity", "submit", shell.home / "identities/default.json"
    )
    assert "ncp:stream" in shell.ok("identity", "show", "--agent", "bot")
    assert "may not revoke" in shell.fails("identity", "revoke", nid, "--as", "root.json")
    revoke = saved("revoke.json", "revoke", nid, "--as", "ca")
    assert "REVOKED" in shell.ok("identity", "show", "--agent", "bot")
    assert "REVOKED" in shell.fails(*verify, trust, ident, revoke, ident)
