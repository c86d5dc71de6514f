"""Lua scripts, kept as files beside the modules that run them."""

import hashlib
import re
from importlib.resources import files

_INCLUDE = re.compile(r"^--include (\S+)$", re.MULTILINE)


class Script:
    """A line `--include name` stands for the text of `name.lua`."""

    def __init__(self, name: str) -> None:
        self.source = _read(name)
        self.sha = hashlib.sha1(self.source.encode(), usedforsecurity=False).hexdigest()


def _read(name: str) -> str:
    source = files("roost_hub").joinpath(*f"{name}.lua".split("/")).read_text()
    return _INCLUDE.sub(lambda line: _read(line[1]), source)
