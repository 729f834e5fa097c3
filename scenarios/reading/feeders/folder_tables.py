"""Find the tables of a feeder folder, define their columns, and read their rows."""

import re
from dataclasses import dataclass, replace
from math import isnan
from pathlib import Path

from online.errors import InputError
from online.utility.balanced.feeder import BusId
from scenarios.reading.feeders.common import MAX_MAGNITUDE, MAX_ROWS
from scenarios.reading.feeders.folder_settings import FolderSettings, bus_id
from scenarios.reading.tables import Column, InputTable, read_table


def _column(name: str, unit: str, *aliases: str, required: bool = False) -> Column:
    return Column(name, aliases, required, units=unit.split())


_BUS = Column("bus", ("node", "bus_id"), required=True)
COLUMNS = {
    "lines": [
        Column("from_bus", ("from", "from_node", "fbus"), required=True),
        Column("to_bus", ("to", "to_node", "tbus"), required=True),
        _column("r_ohm", "ohm", "resistance_ohm", required=True),
        _column("x_ohm", "ohm", "reactance_ohm", required=True),
        _column("b_us", "uS"),
        _column("tap", "pu"),
        _column("limit_mva", "MVA", "rating_mva"),
        _column("limit_a", "A", "rating_a", "max_i_ka"),
        Column("closed", ("in_service", "status")),
    ],
    "loads": [
        _BUS,
        _column("load_mw", "MW", "p_mw"),
        _column("load_mvar", "Mvar", "q_mvar"),
        _column("peak_mva", "MVA", "s_mva"),
        _column("power_factor", "pu", "pf", "cos_phi"),
    ],
    "buses": [_BUS, _column("base_kv", "kV", "vn_kv"), _column("v_min_pu", "pu"), _column("v_max_pu", "pu")],
    "devices": [_BUS, Column("kind", required=True), _column("rating", "MW Mvar", required=True)],
    "generators": [
        _BUS,
        *(_column(name, "MW") for name in ("p_min_mw", "p_max_mw", "p_mw")),
        *(_column(name, "Mvar") for name in ("q_min_mvar", "q_max_mvar", "q_mvar")),
        _column("v_pu", "pu"),
        _column("cost_per_mw2h", "$/MW2h"),
        _column("cost_per_mwh", "$/MWh"),
        _column("cost_per_h", "$/h"),
    ],
}
_LABELS = ("bus", "from_bus", "to_bus", "kind")
_UNBOUNDED = ("limit_mva", "limit_a", "p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")
_TABLE_FILE = re.compile(r"(\w.*?)\.(?:csv|tsv|jsonl|xlsx)(?:\.gz)?")
_OTHER_FILE = re.compile(rf"({'|'.join(COLUMNS)})\.(?:json|parquet)(?:\.gz)?")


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
    paths = sorted(folder.iterdir())
    tables = [(match[1], path) for path in paths if (match := _TABLE_FILE.fullmatch(path.name.lower()))]
    # A folder may hold JSON and Parquet files for other purposes, so they count only where a table is lacking.
    others = [(match[1], path) for path in paths if (match := _OTHER_FILE.fullmatch(path.name.lower()))]
    return tables + [(name, path) for name, path in others if name not in dict(tables)]


def read_rows(folder: Path, settings: FolderSettings) -> tuple[dict[str, list[FolderRow]], list[str]]:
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
                table = read_table(path, COLUMNS[name], settings.dialects[name])
                if name == "lines":
                    table.require_rows("lines")
                if name == "loads":
                    table = _unless_scaled(table, settings.load_scale)
                rows[name] = _rows(table)
            except InputError as error:
                hint = f" (under [{name}] in feeder.toml)" if "`" in str(error) else ""
                raise InputError(f"{error}{hint}") from error
            notes += table.notes
    if "lines" not in rows:
        raise InputError(f"{folder}: a feeder folder needs lines.csv, with from_bus, to_bus, r_ohm and x_ohm")
    if not rows.get("loads"):
        notes.append("there is no load, as loads.csv is absent or empty")
    return {name: rows.get(name, []) for name in COLUMNS}, notes


def _unless_scaled(table: InputTable, load_scale: float) -> InputTable:
    """Leave the loads unconverted if `load_scale`, such as 0.001, converts a header that `columns` names."""
    named = [name for name in ("load_mw", "load_mvar", "peak_mva") if table.dialect.columns.get(name)]
    stated = [name for name in named if (unit := table.unit(name)) and 0 < load_scale < unit.size**0.5 < 1]
    if not stated or table.dialect.units or table.dialect.read_as:
        return table
    dialect = replace(table.dialect, units=dict.fromkeys(stated, ""))
    table = read_table(table.path, COLUMNS["loads"], dialect)
    table.note(
        f"load_scale = {load_scale:g} is taken to be what converts {table.headers[stated[0]]!r} (see `units`)"
    )
    return table


def _rows(table: InputTable) -> list[FolderRow]:
    if len(table) > MAX_ROWS:
        raise InputError(f"{table.path}: {len(table):,} rows are more than the limit of {MAX_ROWS:,}")
    table.refuse_misspelt()
    if len(table) and "load_mw" in table.wanted.columns and "peak_mva" not in table:
        table.require("load_mw")
    for header in table.unused:
        table.note(f"the column {header!r:.40} is not used")
    if "load_mw" in table.wanted.columns and table.unused and len(set(table.labels("bus"))) < len(table):
        table.note("loads at one bus add up; if the rows are of several cases or times, pick one with `where`")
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
