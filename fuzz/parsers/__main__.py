"""Runs one target under libFuzzer: `python -m fuzz.parsers TARGET [libFuzzer's arguments]`.

Given a file, it runs that input once, to reproduce a finding.
"""

import logging
import random
import sys

import atheris

from fuzz.parsers import catalogue
from fuzz.parsers.mutation import with_another_value

# Instrument Roost's packages, and the pure-Python parsers that they call.
_GUIDING = ["roost_protocol", "roost_hub", "roost_adapters", "markdown_it", "yaml", "zipfile"]

with atheris.instrument_imports(include=_GUIDING):
    _TARGET = catalogue.find(sys.argv[1])


def _mutate(data: bytes, most_bytes: int, seed: int) -> bytes:
    chance = random.Random(seed)
    changed = with_another_value(data, chance) if chance.random() < 0.5 else None
    return changed if changed and len(changed) <= most_bytes else atheris.Mutate(data, most_bytes)


logging.disable()  # The ACP library logs each bad line, with a traceback.
atheris.Setup([sys.argv[0], *sys.argv[2:]], _TARGET.check, custom_mutator=_mutate)
atheris.Fuzz()
