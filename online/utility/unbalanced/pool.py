"""Lend out OpenDSS engines. dss-python never frees one, so each is used again when its borrower is gone."""

import weakref
from typing import Any

from online.utility.unbalanced.engine import Command, new_engine, run

_RESET = ("Clear", "New Circuit.reset", "Set DefaultBaseFrequency=60 EarthModel=Deri", "Clear")
"""`Clear` does not reset these two options, and they can be set only while there is a circuit."""
_idle: list[Any] = []


class Loan:
    """An empty engine, which no one else uses for as long as this object lives."""

    def __init__(self) -> None:
        try:
            self.engine = _idle.pop()
        except IndexError:
            self.engine = new_engine()
        weakref.finalize(self, _idle.append, self.engine)
        self.clear()

    def clear(self) -> None:
        run(self.engine, [Command(text, "a new circuit") for text in _RESET])
