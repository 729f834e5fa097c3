"""Start an OpenDSS engine of its own, and build a circuit in it from commands that touch no file."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from online.errors import InputError
from online.utility.unbalanced.library import load_dss

CONTROLS_UNSETTLED = 485
"""OpenDSS's warning that a solve ran out of control iterations. The controls stay where they had got to."""


class Command(NamedTuple):
    """One line for OpenDSS. `place` names the file and the line that it comes from."""

    text: str
    place: str


def new_engine() -> Any:
    """An engine that shares no circuit with any other, and that may neither run a program nor change folder."""
    prime = load_dss().DSS
    # These hold for the whole process. Without them, a new engine goes to the folder in which the library loaded.
    prime.AllowEditor = prime.AllowChangeDir = prime.AllowDOScmd = prime.AllowForms = False
    return prime.NewContext()


def resume(engine: Any) -> None:
    """Once its controls have failed to settle, OpenDSS aborts every solve until it is given another command."""
    engine.Text.Command = "Get Mode"


def run(engine: Any, commands: Sequence[Command]) -> None:
    """Raise `InputError`, with its place, at the first command that OpenDSS refuses."""
    from dss import DSSException

    for text, place in commands:
        try:
            engine.Text.Command = text
        except DSSException as error:
            if error.args[0] == CONTROLS_UNSETTLED:
                resume(engine)
                continue
            raise InputError(f"{place}: OpenDSS says: {' '.join(str(error.args[-1]).split())[:300]}") from error
