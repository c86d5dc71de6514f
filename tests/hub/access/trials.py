"""What requests and frames have in common: how they are set up, and what comes of them."""

from typing import NamedTuple

from tests.hub.access.surfaces import surface_of


class Outcome(NamedTuple):
    got_through: bool | None
    """None if it was neither a success nor a refusal."""
    status: int | str
    detail: str = ""


class Setups:
    """Functions that take the world and a row's name, and return a trial that is ready to succeed.

    A trial has `agent`, which the row is about, `is_concurrent`, and `attempt(credential)`, which
    gives an Outcome. It is set up again after each success, so a success may use something up.
    """

    def __init__(self):
        self.by_name = {}

    def register(self, *names):
        """Each name is that of one row, or of a surface for all of its other rows."""

        def register(setup):
            assert not self.by_name.keys() & names
            self.by_name |= dict.fromkeys(names, setup)
            return setup

        return register

    def find(self, row):
        return self.by_name.get(row) or self.by_name.get(surface_of(row))
