"""Lend out OpenDSS engines. dss-python never frees one, so each is used again when its borrower is gone."""

import weakref
from typing import Any

from online.utility.unbalanced.engine import Command, new_engine, run

_RESET = ("New Circuit.reset", "Set DefaultBaseFrequency=60 EarthModel=Deri", "Clear")
"""These options belong to the engine, and outlive `Clear`."""
_idle: list[Any] = []


def borrow_engine(borrower: object) -> Any:
    """An empty engine that no one else uses for as long as `borrower` lives."""
    try:
        engine = _idle.pop()
    except IndexError:
        engine = new_engine()
    weakref.finalize(borrower, _idle.append, engine)
    clear(engine)
    return engine


def clear(engine: Any) -> None:
    run(engine, [Command(text, "a new circuit") for text in ("Clear", *_RESET)])
