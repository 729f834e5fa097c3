"""Match the headers of a file to the columns that a reader wants."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from functools import cache
from pathlib import Path

from online.errors import InputError
from scenarios.reading.tables.cells import is_data, is_value, listed, quoted
from scenarios.reading.tables.column import Column, header_key
from scenarios.reading.tables.dialect import Dialect, setting
from scenarios.reading.tables.first_headers import first_rank, was_known
from scenarios.reading.tables.limits import MAX_COLUMNS
from scenarios.reading.tables.units import Unit, split_unit
from scenarios.reading.tables.zones import split_zone

# Endings that describe a column without changing which column it is.
NEUTRAL_SUFFIX = re.compile(r"(utc|gmt|local|iso|iso8601|deg|degrees|wgs84|pu)$")
_OTHER_UNITS = {"mw": "kW", "km": "m", "ms": "s"}


class WantedColumns:
    """The columns that a reader asks for. A header that the user gives in `columns` replaces the aliases."""

    def __init__(self, path: Path, columns: Sequence[Column], dialect: Dialect) -> None:
        self.path, self.dialect = path, dialect
        self.columns = {column.name: column for column in columns}
        self._main = [column.name for column in columns if not column.auxiliary]
        self.named: dict[str, str | int] = {}
        """What `columns` says, under the wanted columns' own names."""
        self.key_units: dict[str, Unit] = {}
        """The units in keys of `columns` such as `load_kw`."""
        for key, header in dialect.columns.items():
            name, unit = self._column_of_key("columns", key)
            if self.named.setdefault(name, header) != header:
                raise InputError(f"{path}: `columns` gives {name} twice, the second time as {key}")
            if unit:
                self.key_units[name] = unit
        self.stated_units = {self._column_of_key("units", key)[0]: text for key, text in dialect.units.items()}
        """What `units` says, under the wanted columns' own names."""
        self.numbered = {name: number - 1 for name, number in self.named.items() if isinstance(number, int)}
        self._by_header = {header_key(h) or h: name for name, h in self.named.items() if h and isinstance(h, str)}
        self._open = [column for column in columns if column.name not in self.named]
        self.look_up = cache(self._match)

    def _column_of_key(self, table: str, key: str) -> tuple[str, Unit | None]:
        """Return the column that a key of `columns` or `units` means, and the unit in a key such as `load_kw`."""
        if key in self.columns:
            return key, None
        for name, column in self.columns.items():
            if spelling := column.spellings.get(header_key(key)):
                return name, spelling.unit
        near = self._nearest(key, self.columns, cutoff=0.6)
        hint = f"did you mean {near}?" if near else f"it takes {', '.join(self._main)}"
        raise InputError(f"{self.path}: `{table}` has an unknown key {quoted(key)}; {hint}")

    def _match(self, header: str) -> tuple[str, float] | None:
        """Return the column that this header means, and the rank of the header among that column's aliases."""
        key = header_key(header[:200]) or header
        for form in (key, NEUTRAL_SUFFIX.sub("", key)):
            if form in self._by_header:
                return self._by_header[form], 0
            for column in (column for column in self._open if form in column.spellings):
                if not self.dialect.read_as:
                    return column.name, column.spellings[form].rank
                if was_known(column, form):
                    return column.name, first_rank(column, form)
        if self.dialect.read_as:
            return None
        if sum(map(str.isdigit, key)) > 4 or is_value(header):
            return None  # Most cells tried here are data, and the search below is slow.
        stem, unit = split_unit(header, ())
        without_zone = header_key(split_zone(header)[0])
        for column in self._open:
            if "time" in column.own_units and without_zone in column.spellings:
                return column.name, column.spellings[without_zone].rank
            if unit and column.factor(unit) and (rank := column.stems.get(stem.strip().lower().replace(" ", "_"))):
                return column.name, rank
        return None

    def score(self, cells: Sequence[str]) -> int:
        """Count the wanted columns that this row would give if it were the header."""
        if self.dialect.header is False or (self.numbered and not self._by_header and any(map(is_value, cells))):
            return 0
        found = {match[0] for cell in cells[:MAX_COLUMNS] if (match := self.look_up(cell))}
        # In a row of data, one cell such as `x` or `station` can be a known name by chance.
        doubtful = self.numbered or (len(cells) > 2 and is_data(cells))
        return 0 if len(found) == 1 and not self._by_header and doubtful else len(found)

    def is_header(self, row: Sequence[str], place: str) -> bool:
        """Whether the table's first row is its header. If not, the user must have said what the columns are."""
        counting = len(row) > 1 and [cell for cell in row if cell] == list(map(str, range(sum(map(bool, row)))))
        if self.dialect.header is not None or self.dialect.read_as:
            found = self.dialect.header is not False
        elif self.numbered and counting:
            raise InputError(f"{place}: this row could be a header or data; set `header` to true or false")
        elif self.numbered and not self._by_header:
            found = not any(map(is_value, row))
        else:
            found = counting or not is_data(row) or self.score([cell for cell in row if not is_value(cell)]) > 0
            # Whole numbers that `columns` names, such as years or bus numbers, are headers.
            found = found or (
                bool(self._by_header) and all(key.isdigit() for key in map(str, self.named.values()))
            )
        if not found and not self.numbered and not self.score(row):
            needed = [name for name in self._main if self.columns[name].required or self.columns[name].stand_ins]
            example = self.advice(dict.fromkeys(needed or self._main[:1], ...))
            raise InputError(
                f"{place}: the file has no header, since this row holds {listed(row, 6)}; name the columns "
                f"by their numbers from 1, as in {example}, with any of {', '.join(self._main)}"
            )
        return found

    def positions(self, header: Sequence[str], place: str, notes: list[str]) -> dict[str, int]:
        """Return the position of each wanted column that the header has. Refuse an ambiguous or missing one."""
        if len(header) > MAX_COLUMNS:
            raise InputError(f"{place}: {len(header):,} columns; the limit is {MAX_COLUMNS:,}")
        candidates: dict[str, list[tuple[tuple[float, bool], int]]] = {}
        for position, cell in enumerate(header):
            if position not in self.numbered.values() and (match := self.look_up(cell)):
                name, rank = match
                candidates.setdefault(name, []).append(((rank, cell != self.named.get(name)), position))
        found = {
            name: self._best(name, sorted(ranked), header, place, notes) for name, ranked in candidates.items()
        }
        found |= {name: position for name, position in self.numbered.items() if position < len(header)}
        for name, column in self.columns.items():
            if name in found:
                continue
            if given := self.named.get(name):
                what = f"column {given}" if isinstance(given, int) else quoted(given)
                has = f"{len(header)} columns" if isinstance(given, int) else listed(header)
                raise InputError(f"{place}: `columns` says that {name} is {what}, but the header has {has}")
            if name not in self.named and (other := next((n for n in column.stand_ins if n in found), None)):
                found[name] = found.pop(other)
            elif column.required:
                raise InputError(f"{place}: {self.missing(name, header)}")
        return found

    def _best(
        self,
        name: str,
        ranked: list[tuple[tuple[float, bool], int]],
        header: Sequence[str],
        place: str,
        notes: list[str],
    ) -> int:
        """Return the position of the best of a column's headers, and note that there was a choice."""
        if len(ranked) == 1:
            return ranked[0][1]
        (best_rank, best), (next_rank, other) = ranked[:2]
        first, second = quoted(header[best]), quoted(header[other])
        present = {*self.numbered, *(match[0] for cell in header if (match := self.look_up(cell)))}
        if best_rank == next_rank and present.isdisjoint(self.columns[name].spare_beside):
            choices = " or ".join(self.advice({name: position + 1}) for position in (best, other))
            raise InputError(f"{place}: both {first} and {second} could be {name}; set {choices}")
        if first == second:
            first, second = f"column {best + 1}", f"column {other + 1}"
        notes.append(f"{self.path}: {name} is read from {first}, not {second} (see `columns`)")
        return best

    def advice(self, entries: dict[str, object]) -> str:
        """Word the user's `columns` with these entries, which replace any that mean the same columns."""
        replaced = {self._column_of_key("columns", key)[0] for key in entries}
        given = self.dialect.columns.items()
        kept = {key: value for key, value in given if self._column_of_key("columns", key)[0] not in replaced}
        return setting("columns", kept | entries)

    def missing(self, name: str, header: Sequence[str]) -> str:
        """Word the error for a column that is needed and absent."""
        by_number = self.numbered and not self._by_header
        among = "" if by_number else f" among {listed(header)}"
        blank = ... if by_number else "..."
        stem, _, own = name.rpartition("_")
        # The key states the unit, so a user whose header has none must hear of the likeliest other one.
        other = _OTHER_UNITS.get(own)
        in_other = f", or if it is in {other}, {self.advice({f'{stem}_{other.lower()}': blank})}" if other else ""
        if "" in header and not by_number:
            in_other += f", or for the column with no header, {self.advice({name: header.index('') + 1})}"
        return f"no {name} column{among}; set {self.advice({name: blank})}{in_other}"

    def misspelling(self, header: str, absent: Iterable[str]) -> tuple[str, str] | None:
        """Return the absent column of which this header may be a misspelling, and the header that may be meant."""
        near = self._nearest(header, [name for name in absent if name not in self.named], cutoff=0.8)
        return (self._column_of_key("columns", near)[0], near) if near else None

    def _nearest(self, text: str, names: Iterable[str], cutoff: float) -> str | None:
        """Return the known header that is most like `text`. It keeps the unit: `lod_kw` gives `load_kw`."""
        known = {}
        for column in (self.columns[name] for name in names):
            for key, (header, rank, unit) in column.spellings.items():
                if unit is None or rank % 1 == 0 or key.endswith(unit.name.lower()):
                    known[key] = column.name if unit is None or column.factor(unit) == 1 else header
        near = get_close_matches(header_key(text[:200]), known, n=1, cutoff=cutoff)
        return known[near[0]] if near else None
