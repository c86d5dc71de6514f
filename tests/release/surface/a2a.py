"""The A2A methods that a running hub serves."""

import re
from pathlib import Path

from roost_hub.api import a2a as gateway
from roost_hub.api.a2a.rpc import Fault

_NOT_SERVED = {
    Fault.METHOD_NOT_FOUND.value,
    Fault.UNSUPPORTED_OPERATION.value,
    Fault.PUSH_NOTIFICATION_NOT_SUPPORTED.value,
}


def lines(hub):
    path = f"/a2a/{hub.create_agent(token := hub.create_user())}"
    # No table lists them, so the hub is asked about each text that is spelled like one.
    source = "".join(each.read_text("utf-8") for each in Path(gateway.__file__).parent.glob("*.py"))
    for name in set(re.findall(r'"((?:[A-Z][a-z]+){2,})"', source)):
        answer = hub.request("POST", path, {"jsonrpc": "2.0", "id": 1, "method": name}, token)
        if answer.json().get("error", {}).get("code") not in _NOT_SERVED:
            yield f"method {name}"
