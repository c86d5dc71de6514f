"""Commands for NIP identities."""

from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from roost_cli.hub_requests import request_for_agent, run
from roost_cli.options import AgentName, AsJson, BaseUrl
from roost_cli.terminal import CommandError, print_fields, print_json, print_line, print_note

app = typer.Typer(help="Identities by key (NIP).", no_args_is_help=True)

KeyName = Annotated[str, Option("--as", help="An identity's name here, or the path of a key file.")]
Capabilities = Annotated[str, Option(help="a,b,c. The default is all that a hub asks for.")]
Days = Annotated[int, Option(min=1, max=36500, help="How long it lasts.")]
Submit = Annotated[bool, Option("--submit", help="Send it to the hub as well.")]
Reason = Literal[
    "key_compromise", "ca_compromise", "affiliation_changed", "superseded", "cessation_of_operation"
]

_DEFAULT = "default"
_HUB_CAPABILITIES = "ncp:stream,nwp:query,nop:delegate"


def _split_list(text: str) -> list[str]:
    return text.replace(",", " ").split()


@app.command()
def new(
    nid: Annotated[
        str, Argument(help="urn:nps:agent:DOMAIN:NAME, or for an issuer urn:nps:org:DOMAIN.")
    ],
    key_name: KeyName = _DEFAULT,
    passphrase: Annotated[bool, Option("--passphrase", help="Prompt for a passphrase.")] = False,
) -> None:
    """Make a key for a NID, and print the public key."""
    from roost import Identity
    from roost_cli.identity.key_store import key_file
    from roost_cli.passphrases import new_passphrase

    identity = Identity.generate(nid.strip())
    identity.save(key_file(key_name), new_passphrase(wanted=passphrase))
    print_note(f"Saved in {key_file(key_name)}. Its public key:")
    print_line(identity.public_key)


@app.command()
def show(
    key_name: KeyName = _DEFAULT,
    agent: Annotated[str | None, Option(help="Show this agent's, as the hub has it.")] = None,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Show an identity's NID and public key."""
    from roost_cli.identity.key_store import load

    if agent:
        fields = request_for_agent(agent, base_url, "GET", "/api/developer/agents/{id}/identity")
    else:
        fields = {"nid": (identity := load(key_name)).nid, "pub_key": identity.public_key}
    if as_json:
        print_json(fields)
    else:
        print_fields({k: ", ".join(v) if isinstance(v, list) else v for k, v in fields.items()})


@app.command()
def issue(
    nid: str,
    public_key: str,
    capabilities: Capabilities = _HUB_CAPABILITIES,
    nodes: Annotated[str, Option(help="The node patterns it is valid for: a,b.")] = "*",
    days: Days = 90,
    key_name: KeyName = _DEFAULT,
    submit: Submit = False,
    base_url: BaseUrl = None,
) -> None:
    """Certify another party's key: print an Ident frame."""
    from datetime import timedelta

    from roost_cli.identity.frame_files import output_frames
    from roost_cli.identity.key_store import load

    frame = load(key_name).issue(
        nid.strip(),
        public_key.strip(),
        capabilities=_split_list(capabilities),
        nodes=_split_list(nodes),
        lifetime=timedelta(days),
    )
    output_frames([frame], base_url, submit=submit)


@app.command()
def trust(
    nid: Annotated[str, Argument(help="The other issuer.")],
    public_key: str,
    capabilities: Capabilities = _HUB_CAPABILITIES,
    nodes: Annotated[str, Option(help="The node patterns it may certify: a,b.")] = "nwp://**",
    days: Days = 90,
    key_name: KeyName = _DEFAULT,
    submit: Submit = False,
    base_url: BaseUrl = None,
) -> None:
    """Trust another issuer: print a Trust frame, and the Ident that certifies its key."""
    from datetime import timedelta

    from roost_cli.identity.frame_files import output_frames
    from roost_cli.identity.key_store import load

    grantor, nid, lifetime = load(key_name), nid.strip(), timedelta(days)
    frames = [
        grantor.trust(
            nid, capabilities=_split_list(capabilities), nodes=_split_list(nodes), lifetime=lifetime
        ),
        grantor.issue(nid, public_key.strip(), capabilities=(), nodes=(), lifetime=lifetime),
    ]
    output_frames(frames, base_url, submit=submit)


@app.command()
def revoke(
    nid: str,
    serial: Annotated[str | None, Option(help="One certificate. Default: all.")] = None,
    reason: Reason = "key_compromise",
    as_owner: Annotated[
        bool, Option("--as-owner", help="Revoke as the owner, not as an issuer.")
    ] = False,
    key_name: KeyName = _DEFAULT,
    submit: Annotated[bool, Option(help="Whether to send it to the hub.")] = True,
    base_url: BaseUrl = None,
) -> None:
    """Permanently revoke an identity, and the agent that holds it."""
    from roost_cli.identity.frame_files import output_frames
    from roost_cli.identity.key_store import load

    if as_owner and serial:
        raise CommandError(
            "Only an issuer can revoke one certificate; leave out --serial or --as-owner"
        )
    frame = {"nid": nid.strip(), "reason": reason, "revoked_at": None}
    output_frames(
        [frame if as_owner else load(key_name).revoke(nid.strip(), reason=reason, serial=serial)],
        base_url,
        submit=submit,
    )


@app.command()
def enrol(
    agent: AgentName,
    ident: Annotated[Path | None, Option(help="Its Ident, if an issuer certified it.")] = None,
    key_name: KeyName = _DEFAULT,
    base_url: BaseUrl = None,
) -> None:
    """Assign an identity to one of your agents."""
    from roost_cli.identity.frame_files import read_frames
    from roost_cli.identity.key_store import load

    frame = read_frames(ident)[-1] if ident else None
    if frame and frame.raw.get("frame") != "0x20":
        raise CommandError(
            f"{ident} is not an issuer's Ident of the current form; leave out --ident"
        )
    agent_id = request_for_agent(agent, base_url, "GET", "/api/developer/agents/{id}")["id"]
    run(load(key_name).enrol(agent_id, frame.raw if frame else None, url=base_url))
    print_note(f"Enrolled for {agent}")


@app.command()
def submit(files: list[Path], base_url: BaseUrl = None) -> None:
    """Send frames that were signed elsewhere to the hub."""
    from roost_cli.identity.frame_files import read_frames, send

    send([frame.raw for path in files for frame in read_frames(path)], base_url)


@app.command()
def verify(
    files: Annotated[
        list[Path], Argument(help="Frames and CRLs; each may depend on earlier ones.")
    ],
    issuers: Annotated[
        list[str] | None, Option("--issuer", metavar="NID=KEY", help="Trust this issuer.")
    ] = None,
    node: Annotated[str | None, Option(help="An Ident must be valid for this node.")] = None,
    capabilities: Annotated[str, Option(help="An Ident must have these.")] = "",
) -> None:
    """Check frames offline."""
    from roost_cli.identity.frame_files import read_frames
    from roost_cli.identity.verify import verify_in_order

    frames = [frame for path in files for frame in read_frames(path)]
    verify_in_order(frames, issuers or [], _split_list(capabilities), node)
