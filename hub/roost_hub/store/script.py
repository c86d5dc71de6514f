"""Lua scripts, each of which makes one atomic step in one slot of the store.

A script is declared as a struct, whose fields are its arguments, and names the struct that it
returns. Its source is a file beside the module that declares it:

    class _Claimed(msgspec.Struct):
        slug: str | None = None

    class _ClaimSlug(Script[_Claimed]):
        file = "claim_slug.lua"
        agent_id: str

    claimed = await store.run(key, _ClaimSlug(agent_id))

The file begins with `local key, args = ...` and returns a table, or nothing for `None`. It can
`require` a Lua module of this package by its dotted path, such as `store.clock`. As in Lua, the
name of a folder stands for its `init.lua`.

Both structs travel as MessagePack, which has these consequences:

- An argument that is `None` is `nil`, and `bytes` are a Lua string.
- A missing value from `redis.call` is `false`. Return it as `value or nil`.
- Numbers and flags may be returned as the text that the store holds.
- An empty table inside a result is a list, so results hold lists and never maps.
- A result's field that may not be valid UTF-8 has the type `Binary`.
"""

import functools
import hashlib
import re
from collections.abc import Callable
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar, get_args

import msgpack
import msgspec

Result = TypeVar("Result")

Binary = msgspec.Raw
"""A Lua string in a result, left undecoded. `as_bytes` gives its content."""

_REQUIRE = re.compile(r"require\('([\w.]+)'\)")
_RUN_MAIN = """
local result = main(KEYS[1], cmsgpack.unpack(ARGV[1]))
if result and next(result) == nil then return '\\128' end -- An empty map, not an empty list.
return cmsgpack.pack(result)
"""


class Script(msgspec.Struct, Generic[Result]):
    file: ClassVar[str]


class Compiled(NamedTuple):
    source: str
    sha: str
    decode_result: Callable[[bytes], Any]


@functools.cache
def compiled(script: type[Script[Any]]) -> Compiled:
    """The script and the modules that it requires, as the one text that the store runs."""
    modules: dict[str, str] = {}
    main = _linked(files(script.__module__.rpartition(".")[0]) / script.file, modules)
    source = "".join([*modules.values(), f"local function main(...)\n{main}end", _RUN_MAIN])
    sha = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()
    (result,) = get_args(vars(script)["__orig_bases__"][0])
    return Compiled(source, sha, msgspec.msgpack.Decoder(result, strict=False).decode)


def encode_arguments(script: Script[Any]) -> bytes:
    # The store's MessagePack library predates the binary type, which msgspec always uses.
    fields = msgspec.to_builtins(script, builtin_types=(bytes,))
    packed: bytes = msgpack.packb(fields, use_bin_type=False, buf_size=1024)
    return packed


def as_bytes(field: Binary) -> bytes:
    """The content of a `Binary` field. Empty if the script left the field out."""
    content: bytes = msgpack.unpackb(field, raw=True) if len(field) else b""
    return content


def _module_file(name: str) -> Traversable:
    package, path = files("roost_hub"), name.replace(".", "/")
    file = package / f"{path}.lua"
    return file if file.is_file() else package / path / "init.lua"


def _linked(file: Traversable, modules: dict[str, str]) -> str:
    """The file's text, with each `require` replaced by a variable that `modules` defines."""

    def variable_for(match: re.Match[str]) -> str:
        variable = "module_" + match[1].replace(".", "_")
        if variable not in modules:
            body = _linked(_module_file(match[1]), modules)
            modules[variable] = f"local {variable} = (function()\n{body}end)()\n"
        return variable

    return _REQUIRE.sub(variable_for, file.read_text(encoding="utf-8"))
