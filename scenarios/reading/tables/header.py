"""Match the headers of a file to the columns that a reader wants."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path

from online.errors import InputError
from scenarios.reading.tables.limits import MAX_COLUMNS

# Endings that describe a column without changing what its numbers mean. Any other unit must be an alias.
_NEUTRAL_SUFFIX = re.compile(r"(utc|gmt|local|iso|iso8601|deg|degrees|wgs84|pu)$")


@dataclass(frozen=True)
class Column:
    """A wanted column. Headers match whatever their case, accents, spaces and punctuation; `%` is `pct`."""

    name: str
    aliases: Sequence[str] = ()
    """Other headers that mean this column. If a file has several, the earliest in this list is read."""
    required: bool = False
    """The column must be there, and `InputTable`'s accessors refuse a blank in it."""
    scaled: Mapping[str, float] = field(default_factory=dict)
    """Maps each header that states a unit to the factor that converts it to the unit of `name`."""
    stand_in: str | None = None
    """Another wanted column, which is read in place of this one if the file lacks this one."""


def header_key(header: str) -> str:
    """Reduce a header to the form in which headers are compared: lower-case letters and digits."""
    plain = unicodedata.normalize("NFKD", header).casefold().replace("%", "pct")
    return "".join(filter(str.isalnum, plain))


def quoted(text: str) -> str:
    """Quote a user's text, shortened to fit a one-line message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(texts: Iterable[str]) -> str:
    """Quote the first few of a user's texts, to fit a one-line message."""
    shown = [quoted(text) for text in texts if text]
    return ", ".join(shown[:12]) + (f" and {len(shown) - 12} more" if len(shown) > 12 else "")


class WantedColumns:
    """The columns that a reader asks for. A header that the user gives in `columns` replaces the aliases."""

    def __init__(self, path: Path, columns: Sequence[Column], user_headers: Mapping[str, str]) -> None:
        self.path = path
        self.columns = {column.name: column for column in columns}
        self.user_headers = user_headers
        for name in user_headers:
            if name not in self.columns:
                near = get_close_matches(name, self.columns, n=1)
                hint = f"did you mean {near[0]}?" if near else f"it takes {', '.join(self.columns)}"
                raise InputError(f"{path}: `columns` has an unknown key {quoted(name)}; {hint}")
        self._known: dict[str, tuple[str, int]] = {}
        for column in columns:
            if column.name not in user_headers:
                for rank, alias in enumerate((column.name, *column.aliases, *column.scaled)):
                    self._known.setdefault(header_key(alias), (column.name, rank))
        for name, header in user_headers.items():
            if header:
                self._known[header_key(header) or header] = (name, 0)

    def _look_up(self, header: str) -> tuple[str, int] | None:
        """Return the column that this header means, and the rank of the header among that column's aliases."""
        key = header_key(header[:200]) or header
        return self._known.get(key) or self._known.get(_NEUTRAL_SUFFIX.sub("", key))

    def score(self, cells: Sequence[str]) -> int:
        """Count the wanted columns that this row would give if it were the header."""
        return len({match[0] for cell in cells[:MAX_COLUMNS] if (match := self._look_up(cell))})

    def positions(self, header: Sequence[str], line: int, notes: list[str]) -> dict[str, int]:
        """Return the position of each wanted column that the header has. Refuse an ambiguous or missing one."""
        place = f"{self.path}, line {line}"
        if len(header) > MAX_COLUMNS:
            raise InputError(f"{place}: {len(header):,} columns; the limit is {MAX_COLUMNS:,}")
        candidates: dict[str, list[tuple[tuple[int, bool], int]]] = {}
        for position, cell in enumerate(header):
            if match := self._look_up(cell):
                name, rank = match
                candidates.setdefault(name, []).append(((rank, cell != self.user_headers.get(name)), position))
        for name, ranked in candidates.items():
            ranked.sort()
            if len(ranked) > 1:
                first, second = (quoted(header[position]) for _, position in ranked[:2])
                if ranked[0][0] == ranked[1][0]:
                    raise InputError(
                        f"{place}: both {first} and {second} could be {name}; rename one, or choose with `columns`"
                    )
                notes.append(f"{self.path}: {name} is read from {first}, not {second} (see `columns`)")
        for name, column in self.columns.items():
            if name not in candidates and name not in self.user_headers and column.stand_in in candidates:
                candidates[name] = candidates.pop(column.stand_in)
            if name not in candidates and self.user_headers.get(name):
                raise InputError(
                    f"{place}: `columns` says that {name} is {quoted(self.user_headers[name])}, "
                    f"but the header has {listed(header)}"
                )
            if name not in candidates and column.required:
                raise InputError(f"{place}: {missing_column(name, header)}")
        return {name: ranked[0][1] for name, ranked in candidates.items()}

    def factor(self, name: str, header: str) -> float | None:
        """Return the conversion factor for the unit that this header states, or None if it states none."""
        factors = {header_key(alias): factor for alias, factor in self.columns[name].scaled.items()}
        key = header_key(header)
        return factors.get(key, factors.get(_NEUTRAL_SUFFIX.sub("", key)))

    def misspelt_column(self, header: str, absent: Iterable[str]) -> str | None:
        """Return the absent column of which this header may be a misspelling."""
        open_names = set(absent) - set(self.user_headers)
        keys = {key: name for key, (name, _) in self._known.items() if name in open_names}
        near = get_close_matches(header_key(header[:200]), keys, n=1, cutoff=0.8)
        return keys[near[0]] if near else None


def missing_column(name: str, header: Sequence[str]) -> str:
    """Word the error for a column that is needed and absent."""
    return f'no {name} column among {listed(header)}; rename it, or set `columns = {{ {name} = "..." }}`'
