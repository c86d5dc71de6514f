"""Reading identity frames from files, printing them, and sending them to a hub."""

from pathlib import Path

import msgspec

from roost.identity import Frame
from roost.login import find_hub
from roost_cli.files import read_bytes
from roost_cli.hub_requests import request_optional_auth
from roost_cli.terminal import CommandError, print_json, print_note
from roost_protocol.codec import detect_encoding
from roost_protocol.documents import InvalidDocument
from roost_protocol.nip import frames, framing
from roost_protocol.nip.errors import NipError


def read_frames(path: Path) -> list[frames.Frame]:
    """Read a file that holds one frame in any encoding, or a JSON list of frames."""
    data = read_bytes(path)
    try:
        if framing.has_header(data):
            return [frames.decode(data)[0]]
        found = detect_encoding(data).decode(data, object)
        maps = msgspec.convert(found if isinstance(found, list) else [found], list[Frame])
        if not maps:
            raise InvalidDocument("it is an empty list")
        return [frames.parse(each) for each in maps]
    except (NipError, InvalidDocument, msgspec.ValidationError) as error:
        raise CommandError(f"{path} does not hold identity frames: {error}") from None


def output_frames(made: list[Frame], base_url: str | None, *, submit: bool) -> None:
    if submit:
        send(made, base_url)
    print_json(made if len(made) > 1 else made[0])


def send(made: list[Frame], base_url: str | None) -> None:
    url = find_hub(base_url)
    for frame in made:
        answer = request_optional_auth(url, "POST", "/api/identity/frames", frame)
        if "target_nid" in frame and not answer["agents_affected"]:
            print_note(
                f"No agent there holds {frame['target_nid']}; if one should, check the spelling"
            )
    print_note(f"Accepted by {url}")
