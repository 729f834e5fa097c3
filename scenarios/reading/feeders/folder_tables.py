"""Find the tables of a feeder folder, define their columns, and read their rows."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from math import isnan
from pathlib import Path

from online.errors import InputError
from online.utility.balanced.feeder import BusId
from scenarios.reading.feeders.common import MAX_MAGNITUDE, MAX_ROWS
from scenarios.reading.feeders.folder_settings import bus_id
from scenarios.reading.tables import Column, Dialect, InputTable, read_table


def _power_column(name: str, *aliases: str) -> Column:
    """Define a column in MW, Mvar or MVA, which may also come in kW, kvar or kVA."""
    return Column(name, aliases, scaled={re.sub(r"_m(?=w$|var$|va$)", "_k", h): 1e-3 for h in (name, *aliases)})


_BUS = Column("bus", ("node", "bus_id"), required=True)
COLUMNS = {
    "lines": [
        Column("from_bus", ("from", "from_node", "fbus"), required=True),
        Column("to_bus", ("to", "to_node", "tbus"), required=True),
        Column("r_ohm", ("r_ohms", "r_\N{OHM SIGN}", "resistance_ohm"), required=True),
        Column("x_ohm", ("x_ohms", "x_\N{OHM SIGN}", "reactance_ohm"), required=True),
        Column("b_us", ("b_\N{MICRO SIGN}s",)),
        Column("tap"),
        _power_column("limit_mva", "rating_mva"),
        Column("limit_a", ("rating_a",), scaled={"limit_ka": 1e3, "max_i_ka": 1e3}),
        Column("closed", ("in_service", "status")),
    ],
    "loads": [
        _BUS,
        _power_column("load_mw", "p_mw"),
        _power_column("load_mvar", "q_mvar"),
        _power_column("peak_mva", "s_mva"),
        Column("power_factor", ("pf", "cos_phi")),
    ],
    "buses": [_BUS, Column("base_kv", ("vn_kv",)), Column("v_min_pu"), Column("v_max_pu")],
    "devices": [_BUS, Column("kind", required=True), Column("rating", required=True)],
    "generators": [
        _BUS,
        *map(_power_column, ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar", "p_mw", "q_mvar")),
        *map(Column, ("v_pu", "cost_per_mw2h", "cost_per_mwh", "cost_per_h")),
    ],
}
_LABELS = ("bus", "from_bus", "to_bus", "kind")
_UNBOUNDED = ("limit_mva", "limit_a", "p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")
_TABLE_FILE = re.compile(r"(\w.*?)\.(?:csv|tsv|jsonl|xlsx)(?:\.gz)?")


@dataclass(frozen=True)
class FolderRow:
    """One row of a table. `labels` and `numbers` hold the whole parsed columns, with NaN for a blank."""

    table: InputTable
    position: int
    labels: dict[str, list[str]]
    numbers: dict[str, list[float]]

    def error(self, column: str | None, cause: str) -> InputError:
        return self.table.error(self.position, column, cause)

    def text(self, column: str) -> str:
        return self.labels[column][self.position]

    def bus(self, column: str) -> BusId:
        return bus_id(self.text(column))

    def required(self, column: str) -> float:
        return self.numbers[column][self.position]

    def number(self, column: str) -> float | None:
        return None if isnan(value := self.required(column)) else value

    def positive(self, column: str) -> float | None:
        value = self.number(column)
        if value is not None and value < 1 / MAX_MAGNITUDE:
            raise self.error(column, "is not positive; leave it blank if it does not apply")
        return value


def table_files(folder: Path) -> list[tuple[str, Path]]:
    """List each file that looks like a table, with its name in lower case and without the suffix."""
    matches = ((_TABLE_FILE.fullmatch(path.name.lower()), path) for path in sorted(folder.iterdir()))
    return [(match[1], path) for match, path in matches if match]


def read_rows(folder: Path, dialects: Mapping[str, Dialect]) -> tuple[dict[str, list[FolderRow]], list[str]]:
    """Return the rows of each table, and notes on what was assumed or not used."""
    rows: dict[str, list[FolderRow]] = {}
    notes = []
    for name, path in table_files(folder):
        if name not in COLUMNS:
            notes.append(f"{path.name} is not used: the tables of a feeder are {', '.join(COLUMNS)}")
        elif name in rows:
            raise InputError(f"{path}: the folder has another {name} table; keep one")
        else:
            try:
                table = read_table(path, COLUMNS[name], dialects[name])
                rows[name] = _rows(table)
            except InputError as error:
                hint = f" (under [{name}] in feeder.toml)" if "`" in str(error) else ""
                raise InputError(f"{error}{hint}") from error
            notes += table.notes
    if not rows.get("lines"):
        raise InputError(f"{folder}: a feeder folder needs lines.csv, with from_bus, to_bus, r_ohm and x_ohm")
    if not rows.get("loads"):
        notes.append("there is no load, as loads.csv is absent or empty")
    return {name: rows.get(name, []) for name in COLUMNS}, notes


def _rows(table: InputTable) -> list[FolderRow]:
    if len(table) > MAX_ROWS:
        raise InputError(f"{table.path}: {len(table):,} rows are more than the limit of {MAX_ROWS:,}")
    table.refuse_misspelt()
    for header in table.others:
        table.note(f"the column {header!r:.40} is not used")
    labels, numbers = {}, {}
    for name in table.wanted.columns:
        if name in _LABELS:
            labels[name] = table.labels(name)
        elif name == "closed":
            numbers[name] = table.flags(name, default=True).astype(float).tolist()
        else:
            values = table.numbers(name, percent=name == "power_factor", infinite=name in _UNBOUNDED)
            if name not in _UNBOUNDED:
                table.refuse(abs(values) > MAX_MAGNITUDE, name, "is far too large")
            numbers[name] = values.tolist()
    return [FolderRow(table, position, labels, numbers) for position in range(len(table))]
