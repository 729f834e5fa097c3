"""A column that a reader wants, and the headers under which it is recognised."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from scenarios.reading.tables.units import SPELLINGS, Unit, split_unit, unit_named


class Spelling(NamedTuple):
    """A header that means a column."""

    header: str
    rank: float
    """If a file has several headers for one column, the one of lowest rank is read."""
    unit: Unit | None


@dataclass(frozen=True)
class Column:
    """A wanted column. Headers match whatever their case, accents, spaces and punctuation; `%` is `pct`."""

    name: str
    aliases: Sequence[str] = ()
    """Other headers that mean this column. If a file has several, the earliest in this list is read."""
    required: bool = False
    """The column must be there, and `InputTable`'s accessors refuse a blank in it."""
    units: Sequence[str] = ()
    """The unit in which it is wanted, for each quantity that it may hold. Other units are converted."""
    stand_ins: Sequence[str] = ()
    """Other wanted columns, of which the first in the file is read in place of this one if that is absent."""
    auxiliary: bool = False
    """It only completes another column, so a message does not list it among the columns to name."""
    spare_beside: Sequence[str] = ()
    """Beside any of these columns it is seldom needed, so two equally good headers for it are no error."""

    @cached_property
    def own_units(self) -> dict[str, Unit]:
        """Maps each quantity that the column may hold to the unit in which it is wanted."""
        exact = {unit.name: unit for _, unit in SPELLINGS}
        return {unit.quantity: unit for name in self.units if (unit := exact.get(name) or unit_named(name))}

    def factor(self, unit: Unit) -> float | None:
        """Return what converts `unit` to the column's own, or None if nothing does."""
        own = self.own_units.get(unit.quantity)
        # Beside a delay in milliseconds, `min` is the minimum.
        return None if own is None or (own.name == "ms" and unit.size > 1) else unit.size / own.size

    @cached_property
    def stems(self) -> dict[str, float]:
        """Maps each of its names, without a unit, to the rank of a header that adds some unit to it."""
        stated = [s for s in self._names if s.unit]
        bare = [s._replace(rank=s.rank + len(self._names)) for s in self._names if not s.unit]
        stems: dict[str, float] = {}
        for spelling in (*stated, *bare) if self.units else ():
            stem = split_unit(spelling.header, self.own_units)[0] if spelling.unit else spelling.header
            stems.setdefault(stem.replace(" ", "_"), spelling.rank + 0.5)
        return stems

    @cached_property
    def spellings(self) -> dict[str, Spelling]:
        """Maps the `header_key` of each header that means this column to its rank and unit."""
        known: dict[str, Spelling] = {}
        for spelling in (*self._names, *self._in_other_units()):
            first = known.setdefault(key := header_key(spelling.header), spelling)
            known[key] = first._replace(unit=first.unit or spelling.unit)  # So `ts` is also `t_s`.
        return known

    @cached_property
    def _names(self) -> list[Spelling]:
        names = (self.name, *self.aliases)
        units = (split_unit(name, self.own_units)[1] if self.units else None for name in names)
        return [
            Spelling(name, rank, unit if unit and self.factor(unit) else None)
            for rank, (name, unit) in enumerate(zip(names, units, strict=True))
        ]

    def _in_other_units(self) -> Iterator[Spelling]:
        usable = [(text, unit) for text, unit in SPELLINGS if self.factor(unit) and text != "\u00b0"]
        for stem, rank in self.stems.items():
            for index, (text, unit) in enumerate(usable):
                yield Spelling(f"{stem}_{text}", rank + index / 1000, unit)


def header_key(header: str) -> str:
    """Reduce a header to the form in which headers are compared: lower-case letters and digits."""
    plain = unicodedata.normalize("NFKD", header).casefold().replace("%", "pct")
    return "".join(filter(str.isalnum, plain))
