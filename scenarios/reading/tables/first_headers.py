"""Say which of today's headers release 0.1.0 knew. Under `read_as`, the others are columns that are not used."""

from scenarios.reading.tables.column import Column
from scenarios.reading.tables.units import Unit, unit_named

_TIME_PARTS = ("hour", "minute", "second")
# This maps a column's own unit to the others that were converted to it.
_CONVERTED = {
    "s": ("ms", "min", "h"),
    "ms": ("s", "us"),
    "min": ("s",),
    "km": ("m", "mi"),
    "MW": ("kW",),
    "Mvar": ("kvar",),
    "MVA": ("kVA",),
    "A": ("kA",),
}


def was_known(column: Column, key: str) -> bool:
    """Whether that release knew this one of the column's `spellings`."""
    if column.name in ("local_time", "utc_time"):
        return not key.startswith(("local", "utc"))
    if column.auxiliary:
        return key.removesuffix("s") in _TIME_PARTS
    unit = column.spellings[key].unit
    if unit is None or column.factor(unit) == 1:
        return True
    if unit.name == "pct":
        return column.name.endswith(("soc", "_scale"))
    converted = ("mi",) if column.name == "range_km" else _CONVERTED.get(column.own_units[unit.quantity].name, ())
    return unit.name in converted


def first_rank(column: Column, key: str) -> float:
    """Return the rank of a known spelling. One that had to be converted came after all the others."""
    _, rank, unit = column.spellings[key]
    return rank if unit is None or column.factor(unit) == 1 else rank + len(column.spellings)


def first_unit(column: Column, key: str) -> Unit | None:
    """Return the unit which that release saw in a header, given as its `header_key`."""
    if column.name == "time" and key.removesuffix("s") in _TIME_PARTS:
        return unit_named(key)
    return column.spellings[key].unit if key in column.spellings and was_known(column, key) else None
