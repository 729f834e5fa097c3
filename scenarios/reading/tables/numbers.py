"""Parse numbers whose decimal mark may be a point or a comma.

Most cells have only one possible value: `1.5`, `1,5`, `1.234,5`, `1 234`. A cell like `1,234` has two, and
matches `AMBIGUOUS`. The other cells of the file then show which mark is the decimal one.
"""

import re
from collections.abc import Iterable

from scenarios.reading.tables.money import split_currency

AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")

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
    """Replace typographic characters, such as a true minus sign or a thin space between thousands, by ASCII."""
    return (text if text.isascii() and "'" not in text else text.translate(_TIDY)).strip()


def read_number(text: str, mark: str) -> float | None:
    """Return the value of a tidied cell if `mark` is the decimal mark, or None if it is then not a number."""
    if not _NUMBER[mark].fullmatch(text):
        return None
    return float(text.replace(" ", "").replace("," if mark == "." else ".", "").replace(mark, "."))


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return any(pattern.fullmatch(tidy(cell)) for pattern in _NUMBER.values())


def is_money(cell: str) -> bool:
    """Whether the cell is a number with a currency."""
    currency, amount = split_currency(cell.strip())
    return bool(currency) and is_number(amount)


def marks_shown(cells: Iterable[str]) -> set[str]:
    """Return each decimal mark that some cell proves, by being a number under that mark alone."""
    shown = set()
    for cell in cells:
        if "." in cell or "," in cell:
            text = tidy(split_currency(cell)[1].removesuffix("%"))
            fitting = [mark for mark in ".," if _NUMBER[mark].fullmatch(text)]
            if len(fitting) == 1:
                shown.update(fitting)
    return shown


def unambiguous(text: str) -> str:
    """Pad a number from a typed format (JSON, xlsx) so that its point cannot be taken for a thousands mark."""
    return text + "0" if AMBIGUOUS.fullmatch(text) else text
