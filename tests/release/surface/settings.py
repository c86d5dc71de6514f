"""The hub's settings, and the variables that the command, the SDK and the connector know."""

import re
from pathlib import Path

from msgspec.inspect import type_info

import roost
import roost_adapters
import roost_cli
from roost_hub.core.settings import Settings, variable
from tests.release.surface.shapes import choices, type_name, with_default


def lines():
    fields = {variable(field.name): field for field in type_info(Settings).fields}
    for name, field in fields.items():
        yield with_default(f"{name}: {type_name(field.type)}", field.default)
        yield from (f"{name} may be {choice}" for choice in choices(field.type))
    for package in (roost, roost_adapters, roost_cli):
        for path in Path(package.__file__).parent.rglob("*.py"):
            named = set(re.findall(r'"(ROOST_\w+)"', path.read_text("utf-8")))
            yield from (f"{name} in clients" for name in named - fields.keys())
