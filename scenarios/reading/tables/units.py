"""Find the unit that a header states, as in `P (kW)`, `range_mi` or `Day-ahead Price [EUR/MWh]`."""

import math
import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple


class Unit(NamedTuple):
    name: str
    quantity: str
    """What it measures, or "" if the text is clearly a unit but not a known one."""
    size: float = 1.0
    """Its ratio to the other units of its quantity."""


# Each entry lists a unit's name and then its other spellings.
_SIZES = {
    "power": {"W watt watts Wp": 1e-6, "kW kWp kilowatts": 1e-3, "MW MWp megawatts": 1.0, "GW": 1e3},
    "reactive power": {"var": 1e-6, "kvar": 1e-3, "Mvar": 1.0},
    "apparent power": {"VA": 1e-6, "kVA": 1e-3, "MVA": 1.0},
    "energy": {"Wh": 1e-6, "kWh": 1e-3, "MWh MWhe MWhr": 1.0, "GWh": 1e3},
    "length": {
        "m metres meters metre meter": 1e-3,
        "km kilometres kilometers": 1.0,
        "mi mile miles": 1.609344,
        "ft feet": 0.0003048,
    },
    "time": {
        "ns nanoseconds": 1e-9,
        "us \u03bcs usec microseconds": 1e-6,
        "ms msec millis milliseconds": 1e-3,
        "s sec secs second seconds": 1.0,
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
    },
    "current": {"A amp amps ampere amperes": 1.0, "kA": 1e3},
    "voltage": {"V volt volts": 1e-3, "kV": 1.0},
    "resistance": {"mohm m\u03c9 milliohm": 1e-3, "ohm ohms \u03c9": 1.0, "kohm k\u03c9": 1e3},
    "susceptance": {"uS \u03bcs": 1.0, "mS": 1e3, "S siemens": 1e6},
    "ratio": {"pu fraction": 1.0, "pct percent": 0.01},
    "angle": {"deg degrees \u00b0": 1.0, "rad radians": 180 / math.pi},
}
SPELLINGS = [
    (spelling, Unit(names.split()[0], quantity, size))
    for quantity, sizes in _SIZES.items()
    for names, size in sizes.items()
    for spelling in names.casefold().split()
]
_BY_SPELLING = {spelling: [unit for other, unit in SPELLINGS if other == spelling] for spelling, _ in SPELLINGS}
# These are also words or labels, as in `v_min` and `phase_a`.
_ALSO_WORDS = {"us", "mi", "ft", "va", "var", "ka", "rad", "amp", "meter", "metre", "meters", "fraction"}

_PER_RATING = re.compile(r"([km]?w) per \1p?")
# These are what a row stands for, so `min per swap` is in minutes.
_ROW_SUBJECTS = {"swap", "charge", "site", "station", "bus", "node", "line"}

_MONEY = (
    r"(?:[$\u20ac\u00a3\u00a5\u5186\u20b9]|usd|euros?|eur|gbp|jpy|yen|aud|cad|nzd|chf|sek|nok|dkk|pln|inr|cny)"
)
_CENTS = r"(?:\u00a2|cents?|ct|pence|\u00f6re|\u00f8re|ore|rp|[cp](?= per))"
_PRICE = re.compile(rf"(?:(?:(?:{_MONEY} )?(?P<cents>{_CENTS})|{_MONEY}) (?:per )?|per )(?P<prefix>[km])wh[er]?")
_OTHER_COSTS = {"cost an hour": rf"{_MONEY} per hr?", "quadratic cost": rf"{_MONEY} per mw ?2 ?h", "money": _MONEY}
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


def words_of(text: str) -> list[str]:
    """Split a header into lower-case words and currency signs. `/` becomes `per`, and `%` becomes `pct`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", text[:200])).casefold()
    text = re.sub(r"\bp\. ?u\b|per[ _]unit", "pu", text).replace("/", " per ").replace("%", " pct ")
    return re.findall(r"[^\W_]+|[$\u20ac\u00a3\u00a5\u00a2\u20b9\u00b0]", text)


def unit_named(text: str, expected: Collection[str] = ()) -> Unit | None:
    """Return the unit that this whole text names. Of two with one spelling, an `expected` quantity decides."""
    spelling = " ".join(words_of(text))
    if units := _BY_SPELLING.get(spelling):
        return next((unit for unit in units if unit.quantity in expected), units[0])
    if _PER_RATING.fullmatch(spelling):
        return Unit("pu", "ratio")
    if price := _PRICE.fullmatch(spelling):
        return Unit(text, "price", (1e3 if price["prefix"] == "k" else 1.0) / (100 if price["cents"] else 1))
    return next((Unit(text, cost) for cost, form in _OTHER_COSTS.items() if re.fullmatch(form, spelling)), None)


def is_monetary(unit: Unit) -> bool:
    return unit.quantity in ("price", *_OTHER_COSTS)


def is_in_cents(unit: Unit) -> bool:
    """Whether a price is in hundredths of a currency, as `ct/kWh` is."""
    return bool((price := _PRICE.fullmatch(" ".join(words_of(unit.name)))) and price["cents"])


def split_unit(header: str, expected: Collection[str]) -> tuple[str, Unit | None]:
    """Return a header without its unit, and that unit. One in brackets goes before one among the words."""
    for bracket in reversed(list(_BRACKETS.finditer(header := unicodedata.normalize("NFKC", header[:200])))):
        unit = unit_named(bracket[1], expected) or _among_words(bracket[1], expected)[1]
        if unit:
            unit = unit if unit.quantity else Unit(bracket[1], "")
            return header[: bracket.start()] + header[bracket.end() :], unit
    return _among_words(_BRACKETS.sub(" ", header), expected)


def unexplained_bracket(header: str) -> str | None:
    """Return the text in a header's brackets. Where no unit was found, it may be one that is not known."""
    return bracket[1] if (bracket := _BRACKETS.search(header)) else None


def _is_condition(before: list[str], unit: Unit, after: list[str], expected: Collection[str]) -> bool:
    """Whether a figure with this unit describes the column, as in `Chargers (50 kW)` and `Load at 10 kV`."""
    if not before or not before[-1].isdecimal() or unit.quantity in expected:
        return False
    return not expected or before[-2:-1] == ["at"] or (unit.name == "deg" and after[:1] == ["c"])


def _is_row_subject(text: str, unit: Unit) -> bool:
    # Impedances are those of one phase, but powers are totals of all three.
    return text in _ROW_SUBJECTS or (text == "phase" and unit.quantity == "resistance")


def _among_words(text: str, expected: Collection[str]) -> tuple[str, Unit | None]:
    words = words_of(text)
    for start in range(len(words)):
        for end in range(min(start + 5, len(words)), start, -1):
            spelling = " ".join(words[start:end])
            if (unit := unit_named(spelling, expected)) is None:
                continue
            before, after = words[:start], words[end:]
            if _is_condition(before, unit, after, expected):
                continue
            if after[:1] == ["per"] and _is_row_subject(" ".join(after[1:]), unit):
                after = []
            divided = "per" in (*before[-1:], *after[:1])
            doubtful = unit.quantity == "time" or spelling in _ALSO_WORDS or re.fullmatch("[a-z]", spelling)
            if doubtful and not (unit.quantity in expected and (not after or divided)) and after != ["per", "m2"]:
                continue
            multiplied = before and re.fullmatch(r"x?10+|thousands?|millions?", before[-1])
            if divided or multiplied:
                return text, Unit(" ".join(words[max(start - (1 if multiplied else 0), 0) :]), "")
            return " ".join((before[:-1] if before[-1:] == ["in"] else before) + after), unit
    return text, None
