"""The one file in which a run's folder keeps an OpenDSS model.

It is a script that OpenDSS can compile. Its comments carry the notes, the coordinates and the place that each
command came from, so that it reads back as the original did.
"""

import re
from collections.abc import Iterable, Mapping

from online.utility.unbalanced.engine import Command
from scenarios.reading.feeders.opendss import data_files
from scenarios.reading.feeders.opendss.files import printable
from scenarios.reading.feeders.opendss.syntax import written

_HEADING = "! gridswap wrote this copy of a model. It has the commands that build the circuit, and no others.\n"
_NOTE, _BUS, _PLACE = "! note: ", "! bus: ", "\t! "


def text_of(
    commands: Iterable[Command], coordinates: Mapping[str, tuple[float, float]], notes: Iterable[str]
) -> str:
    lines = [
        *(_NOTE + note for note in notes),
        "Clear",
        *(text + _PLACE + place for text, place in commands),
        *(f"{_BUS}{written(bus)} {x!r} {y!r}" for bus, (x, y) in coordinates.items()),
    ]
    return _HEADING + "\n".join(lines) + "\n"


def is_copy(text: str) -> bool:
    return text.startswith(_HEADING)


def place_of(line: str) -> str:
    return printable(line.partition(_PLACE)[2])


def notes_in(text: str) -> list[str]:
    return list(map(printable, _after(_NOTE, text)))


def coordinates_in(text: str) -> dict[str, tuple[float, float]]:
    return data_files.coordinates("\n".join(_after(_BUS, text)))[0]


def _after(start: str, text: str) -> list[str]:
    return re.findall(f"^{start}(.*)", text, re.MULTILINE)
