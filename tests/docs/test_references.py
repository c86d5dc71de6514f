"""The pages that promise to list everything."""

import json
import re

import msgspec

from roost_hub.core.settings import Settings, variable
from tests.support.manual import PAGES, ROOT

UNITS = {"": 1, "KiB": 2**10, "MiB": 2**20, "GiB": 2**30}


def leaves(command, path=()):
    for each in command["commands"]:
        if each["commands"]:
            yield from leaves(each, (*path, each["name"]))
        else:
            yield (*path, each["name"]), each


def test_the_docs_name_every_command_and_flag(shell):
    rows = (ROOT / "docs/reference/cli.md").read_text().splitlines()
    words = [set(re.findall(r"[\w-]+", row.split(" | ")[0])) for row in rows if row[:1] == "|"]
    named = set(re.findall(r"--?[a-z][\w-]*", " ".join(page.read_text() for page in PAGES)))
    missing = []
    for path, command in leaves(json.loads(shell.ok("help", "--json"))):
        if not any(row >= set(path) for row in words):
            missing.append(path)
        for names in (parameter["names"] for parameter in command["parameters"]):
            if names[0].startswith("-") and named.isdisjoint(names):
                missing.append((*path, names[0]))
    assert missing == []


def documented_defaults():
    page = (ROOT / "docs/reference/settings.md").read_text().partition("## Clients")[0]
    return dict(re.findall(r"^\| `([A-Z_0-9]+)` \| ?(.*?) \|", page, re.MULTILINE))


def test_the_docs_list_exactly_the_settings_there_are():
    names = {variable(field.name) for field in msgspec.structs.fields(Settings)}
    assert set(documented_defaults()) == names


def test_the_docs_give_each_number_its_real_default():
    documented = documented_defaults()
    for field in msgspec.structs.fields(Settings):
        if type(field.default) in (int, float):
            number, _, unit = documented[variable(field.name)].partition(" ")
            assert float(number) * UNITS[unit] == field.default, field.name
