"""Read the files of numbers that a script names: arrays, curves and bus coordinates."""

import numpy as np

from scenarios.reading.feeders.opendss.arithmetic import whole_number
from scenarios.reading.feeders.opendss.files import Files
from scenarios.reading.feeders.opendss.syntax import (
    BadLine,
    Field,
    is_yes,
    lines_outside_blocks,
    number,
    split,
    written,
)
from scenarios.reading.tables.cells import quoted

_BINARY = {"dblfile": "<f8", "sngfile": "<f4"}


def array(files: Files, value: str, most: int | None, *, of_names: bool) -> list[str]:
    """The first entries of an array such as `(file=x.csv, column=2, header=yes)` or `(sngfile=x.sng)`."""
    (form, name, _), *options = split(value) or [Field("", "")]
    form = form.lower()
    if form and not of_names and (binary := next((b for b in _BINARY if b.startswith(form)), None)):
        return columns(files, binary, name, 1, most)[0]
    if form != "file":
        raise BadLine(f"{quoted(value)} has an = inside it; is a closing quote or bracket missing?")
    column, header = 1, False
    for option in options:
        if "column".startswith(option.name.lower()):
            column = whole_number(option._replace(name="column"), 1, 10_000)
        elif "header".startswith(option.name.lower()):
            header = is_yes(option.value)
    if of_names:
        return [row[0].value for line in files.text(files.find(name)).split("\n") if (row := split(line))]
    return _text_columns(files, name, range(column - 1, column), header, most)[0]


def columns(files: Files, form: str, name: str, count: int, most: int | None) -> list[list[str]]:
    """The first rows of a `csvfile`, `sngfile` or `dblfile` that has `count` numbers in each, column by column."""
    if form not in _BINARY:
        return _text_columns(files, name, range(count), False, most)
    data, kind = files.data(path := files.find(name)), np.dtype(_BINARY[form])
    table = np.frombuffer(data, kind, len(data) // (kind.itemsize * count) * count).reshape(-1, count)[:most]
    if not table.size or not np.isfinite(table).all():
        raise BadLine(f"{files.label(path)} is not a binary file of numbers")
    return [list(map(repr, column)) for column in table.T.tolist()]


def _text_columns(files: Files, name: str, wanted: range, header: bool, most: int | None) -> list[list[str]]:
    path, found = files.find(name), [list[str]() for _ in wanted]
    for at, line in enumerate(files.text(path).rstrip().split("\n")[header:][:most], 1 + header):
        row = split(line)
        try:
            for column, index in zip(found, wanted, strict=True):
                # OpenDSS takes an empty cell for 0.
                column.append(repr(number(row[index].value or "0" if index < len(row) else "0")))
        except BadLine as cause:
            raise BadLine(f"{files.label(path)}, line {at}: {cause}") from None
    return found


def coordinates(text: str) -> tuple[dict[str, tuple[float, float]], list[int]]:
    """The two numbers after each bus's name, and the lines on which there are not two."""
    found, bad = {}, []
    for at, line in lines_outside_blocks(text):
        row = [field.value for field in split(line)]
        if any(row):
            try:
                bus, first, second = row[:3]
                found[bus_name(bus)] = number(first), number(second)
            except (BadLine, ValueError):
                bad.append(at)
    return found, bad


def bus_name(text: str) -> str:
    if not text:
        raise BadLine("the bus has no name")
    written(text)  # This refuses a name that no command could hold.
    return text.lower()
