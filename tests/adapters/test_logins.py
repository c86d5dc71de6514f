import json

import pytest

LENT = "~/.claude/.credentials.json"
OLD = json.dumps({"oauth": {"access": "a", "refresh": "r"}})
RENEWED = json.dumps({"oauth": {"access": "b", "refresh": "s"}})


@pytest.mark.parametrize(
    ("allow", "script", "afterwards"),
    [
        ("read", f"printf '{RENEWED}' > {LENT}", RENEWED),
        ("all", f"printf '{RENEWED}' > {LENT}", OLD),
        ("read", f"""printf '{{"oauth": {{"access": "", "refresh": ""}}}}' > {LENT}""", OLD),
        ("read", f"printf '{RENEWED[:-5]}' > {LENT}", OLD),
        ("read", f"rm {LENT}", OLD),
        ("read", f"printf '{RENEWED}' > other; ln -sf $PWD/other {LENT}", OLD),
    ],
    ids=["renewed", "by a caller with a shell", "emptied", "cut short", "removed", "a link"],
)
async def test_only_a_renewed_login_goes_back_to_its_owner(machine, allow, script, afterwards):
    original = machine.write(".claude/.credentials.json", OLD)
    program = f"""#!/bin/sh\ncmp {LENT} {original} && {script} && echo '{{"type": "result"}}'"""
    command = str(machine.write("claude", program, 0o700))
    await machine.connect("claude", command, sandbox=False, allow=allow)
    await machine.ask()
    assert original.read_text() == afterwards
    assert not list(machine.state.rglob(".credentials.json"))
