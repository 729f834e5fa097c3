"""Numbers as they are written around the world.

Most cells have one reading whichever the decimal mark is: `1.5`, `1,5`, `1.234,5`, `1 234`. Only a cell
like `1,234` has two, and for those the other cells of the file are the evidence.
"""

import re
from collections.abc import Iterable

TWO_WAYS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")

_TIDY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "'": " ", "\u2019": " "}
    | {chr(0xFEE0 + ord(char)): char for char in "0123456789+-.,"}  # Full-width forms.
)
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def tidy(text: str) -> str:
    """Without the typography: a true minus sign, thin spaces or apostrophes between thousands."""
    return (text if text.isascii() and "'" not in text else text.translate(_TIDY)).strip()


def read_number(text: str, mark: str) -> float | None:
    """The value of a tidy cell if `mark` is the decimal mark, or None if it is then no number."""
    if not _NUMBER[mark].fullmatch(text):
        return None
    return float(text.replace(" ", "").replace("," if mark == "." else ".", "").replace(mark, "."))


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return any(pattern.fullmatch(tidy(cell)) for pattern in _NUMBER.values())


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks without which some of these cells would not be numbers."""
    shown = set()
    for cell in cells:
        if "." in cell or "," in cell:
            text = tidy(cell.removesuffix("%"))
            fitting = [mark for mark in ".," if _NUMBER[mark].fullmatch(text)]
            if len(fitting) == 1:
                shown.update(fitting)
    return shown


def unambiguous(text: str) -> str:
    """A number from a typed format (JSON, xlsx), written so that its point cannot be a thousands mark."""
    return text + "0" if TWO_WAYS.fullmatch(text) else text
