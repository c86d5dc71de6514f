"""Finds targets by name. A name is `<module>.<key in the module's TARGETS>`."""

from importlib import import_module

from fuzz.parsers.target import Target

_MODULES = ("frames", "streams", "nip", "skills", "pasted", "adapters", "console")


def names() -> list[str]:
    return [f"{module}.{key}" for module in _MODULES for key in _targets_in(module)]


def find(name: str) -> Target:
    """Imports no other module, since instrumenting them all is slow."""
    module, _, key = name.partition(".")
    return _targets_in(module)[key]


def _targets_in(module: str) -> dict[str, Target]:
    return dict(import_module(f"fuzz.parsers.{module}").TARGETS)
