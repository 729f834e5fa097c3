"""The columns of a profile, and how prices and powers in them become factors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from online.arrays import Floats
from online.errors import InputError
from online.utility.grid import Conditions
from scenarios.reading.feeders import AnyFeeder
from scenarios.reading.tables import Column, InputTable
from scenarios.reading.tables.cells import listed, quoted
from scenarios.reading.tables.conversion import price_units
from scenarios.reading.tables.dialect import setting
from scenarios.reading.tables.numbers import is_money, is_number
from scenarios.reading.tables.units import Unit, is_monetary, split_unit, words_of

_LARGEST_USUAL_FACTOR = 10.0
_STEMS = {"load_scale": ("load", "demand"), "price_scale": ("price", "cost"), "pv_scale": ("pv", "solar")}
_ALSO_CALLED = {"price_scale": ("tariff", "lmp", "lbmp", "rrp", "preis")}


def _scale_column(*stems: str) -> Column:
    # A bare `load` or `price` is not an alias, because it is likelier to hold MW or $/MWh than a factor.
    names = [f"{stem}_{ending}" for stem in stems for ending in ("scale", "scaling", "factor", "multiplier")]
    return Column(names[0], (*names[1:], *(f"{stem}_pct" for stem in stems)), units=["pu"])


SCALES = tuple(_scale_column(*stems) for stems in _STEMS.values())
SCALE_NAMES = tuple(_STEMS)


@dataclass(frozen=True)
class Bases:
    """What is known of the amounts for which a factor of 1 stands."""

    stated: Mapping[str, float | Literal["peak"]] = field(default_factory=dict)
    """The `base` key, in the units of the file."""
    feeder: AnyFeeder | None = None
    applied: Conditions = field(default_factory=Conditions)
    """The factors in [grid], which multiply the profile's."""

    @property
    def price_per_mwh(self) -> float | None:
        """What the first energy from the substations costs, if that is one positive price."""
        if self.feeder is None:
            return None
        prices = {0.0 if gen.cost_points else gen.cost[1] for gen in self.feeder.supplies}
        return min(prices) if len(prices) == 1 and min(prices) > 0 else None

    def advice(self, name: str, base: object) -> str:
        return setting("base", {**self.stated, name: base})


def check_header(table: InputTable) -> None:
    """Refuse an unknown column that may be meant as a scale, since an absent scale would silently be 1."""
    table.refuse_misspelt(SCALE_NAMES)
    absent = [name for name in SCALE_NAMES if name not in table and name not in table.wanted.named]
    unknown = [header for header, value in table.others.items() if is_number(value.removesuffix("%"))]
    likely = {name: header for header in reversed(unknown) for name in absent if _is_likely(header, name)}
    if not any(name in table for name in SCALE_NAMES) and "price_scale" in absent:
        for header in (header for header, value in table.others.items() if is_money(value)):
            unknown.append(header)
            likely.setdefault("price_scale", header)
    if any(table.wanted.named.get(name) for name in SCALE_NAMES):
        # A user who picks a column of a wide export need not disown all the rest.
        unknown, absent = list(dict.fromkeys(likely.values())), list(likely)
    if unknown and absent:
        guess = unknown[0] if len(unknown) == 1 else "..."
        choices = [{name: likely.get(name, guess)} for name in absent if name in likely or not likely]
        if any(name in table for name in SCALE_NAMES):
            choices.append(dict.fromkeys(absent, ""))
        raise table.header_error(
            f"unknown column{'s' * (len(unknown) > 1)} {listed(unknown)}; say what to read, as in "
            + " or ".join(table.wanted.advice(dict(choice)) for choice in choices)
        )
    if not any(name in table for name in SCALE_NAMES):
        table.require(*(absent or SCALE_NAMES))


def _is_likely(header: str, name: str) -> bool:
    unit = split_unit(header, ())[1]
    if unit and unit.quantity == "price":
        return name == "price_scale"
    return any(word.endswith((*_STEMS[name], *_ALSO_CALLED.get(name, ()))) for word in words_of(header))


def read_scale(table: InputTable, name: str, bases: Bases) -> Floats:
    """Return a column as factors. Amounts, such as prices or MW, are divided by the amount that 1 stands for."""
    unit, base = table.unit(name), bases.stated.get(name)
    if base is not None and name not in table:
        raise InputError(
            f"{table.path}: `base` is given for {name}, but no column is read as that (see `columns`)"
        )
    is_ratio = unit is None or unit.quantity == "ratio"
    values = table.numbers(name, default=1.0, percent=True, convert=is_ratio and base is None)
    if name != "price_scale":
        table.refuse(values < 0, name, "is negative")
    if base == "peak":
        if (base := float(values.max())) <= 0:
            raise table.header_error(f"{quoted(table.headers[name])} has no value above 0, so it has no peak")
        table.note(f"{quoted(table.headers[name])} is divided by its peak of {base:g}")
    if base is not None:
        return values / float(base)
    typical = float(np.abs(values[values != 0]).mean()) if values.any() else 0.0
    if is_ratio and (unit or not table.wanted.named.get(name) or table.dialect.read_as):
        return values
    header = quoted(table.headers[name])
    if typical > 1 and 0 < (applied := abs(getattr(bases.applied, name))) * typical**0.5 < 1:
        table.note(f"grid.{name} = {applied:g} is taken to be what turns {header} into a factor (see `base`)")
        return values
    if unit is None and typical <= _LARGEST_USUAL_FACTOR:
        table.note(f"{header} has no unit, so it is read as a factor, where 1 changes nothing (see `base`)")
        return values
    price = bases.price_per_mwh if name == "price_scale" else None
    if price and (unit.quantity == "price" if unit else price == 1):
        table.note(
            f"{header} is divided by {price:g} a MWh, the price at the substation, and every generator's cost is "
            "scaled by the result; currencies are not converted (see `base`)"
        )
        return values * (unit.size if unit else 1.0) / price
    stated = f"is in {unit.name}" if unit else f"is about {typical:.4g}"
    remedy = _remedy(table, name, unit, bases)
    if unit and not is_monetary(unit) and typical <= _LARGEST_USUAL_FACTOR:
        remedy += f", or if it is a factor already, {table.dialect.advice('units', {name: ''})}"
    raise table.header_error(f"{header} {stated}, but {name} is a factor; {remedy}")


def _remedy(table: InputTable, name: str, unit: Unit | None, bases: Bases) -> str:
    remedy = f"give the value that stands for 1, as in {bases.advice(name, ...)}"
    if name == "price_scale":
        as_price = f"if it is a price, set {price_units(table.dialect, name)}"
        return f"{as_price}, or else {remedy}" if bases.price_per_mwh else remedy
    load_mw = bases.feeder.load_mw if bases.feeder else 0.0
    if name == "load_scale" and unit and unit.quantity == "power" and load_mw > 0:
        remedy += f", or if it is this feeder's own load, {bases.advice(name, load_mw / unit.size)}"
    return f"{remedy}, or to take its largest, {bases.advice(name, 'peak')}"
