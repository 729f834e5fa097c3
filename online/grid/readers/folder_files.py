"""The files of a feeder folder: which there are, and what their keys and columns may hold."""

import csv
import re
import tomllib
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from online.errors import InputError
from online.grid.feeder import BusId, Substation

FORMAT = 1
COLUMNS = {
    "lines": ("from_bus to_bus r_ohm x_ohm", "b_us tap limit_mva limit_a closed"),
    "loads": ("bus", "load_mw load_kw load_mvar load_kvar peak_mva peak_kva power_factor"),
    "buses": ("bus", "base_kv v_min_pu v_max_pu"),
    "devices": ("bus kind rating", ""),
    "generators": (
        "bus",
        "p_min_mw p_max_mw q_min_mvar q_max_mvar cost_per_mw2h cost_per_mwh cost_per_h p_mw q_mvar v_pu",
    ),
}
"""The required and the optional columns of each table."""


@dataclass(frozen=True)
class Settings:
    base_kv: float
    load_scale: float = 1.0
    power_factor: float | None = None
    v_min_pu: float | None = None
    v_max_pu: float | None = None
    substations: tuple[Substation, ...] = ()


def read_settings(folder: Path) -> Settings:
    path = folder / "feeder.toml"
    try:
        keys = tomllib.loads(path.read_text("utf-8-sig")) if path.exists() else {}
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error
    version = keys.pop("format", FORMAT)
    if version != FORMAT:
        raise InputError(f"{path}: this is format {version!r}; this gridswap reads format {FORMAT}")
    entries = keys.pop("substations", [])
    if not isinstance(entries, list) or not all(
        isinstance(entry, dict) and "bus" in entry for entry in entries
    ):
        raise InputError(f"{path}: write substations as `substations = [{{ bus = 1, v_pu = 1.0 }}]`")
    substations = tuple(
        Substation(bus_id(str(entry.pop("bus"))), **_numbers(path, entry, {"v_pu": (0.5, 2)}))
        for entry in entries
    )
    ranges = {
        "base_kv": (0.01, 1200),
        "load_scale": (0, 1e6),
        "power_factor": (0.01, 1),
        "v_min_pu": (0, 2),
        "v_max_pu": (0, 10),
    }
    numbers = _numbers(path, keys, ranges)
    if "base_kv" not in numbers:
        raise InputError(
            f"{path}: ohms need a base voltage; {'add to' if path.exists() else 'create'} this file "
            f"{'' if path.exists() else 'with '}a line such as `base_kv = 12.47` (line to line)"
        )
    return Settings(substations=substations, **numbers)


def _numbers(path: Path, keys: dict[str, Any], ranges: dict[str, tuple[float, float]]) -> dict[str, float]:
    for key, value in keys.items():
        if key not in ranges:
            raise InputError(f"{path}: unknown key {key!r}; {_suggest(key, list(ranges))}")
        low, high = ranges[key]
        if type(value) not in (int, float) or not low <= value <= high:
            raise InputError(f"{path}: {key} must be a number from {low:g} to {high:g}, not {value!r}")
    return {key: float(value) for key, value in keys.items()}


def _suggest(name: str, known: list[str]) -> str:
    nearest = get_close_matches(name, known, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"the known ones are {', '.join(known)}"


def bus_id(text: str) -> BusId:
    """A whole number is the same bus however it is written: 5, 05 or a spreadsheet's 5.0."""
    whole = re.fullmatch(r"([0-9]{1,18})(?:[.,]0{1,2})?", text)
    return int(whole[1]) if whole else text


@dataclass(frozen=True)
class Row:
    place: str
    cells: dict[str, str]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def bus(self, column: str) -> BusId:
        if not self.text(column):
            raise self.error(f"{column} is blank")
        return bus_id(self.text(column))

    def flag(self, column: str) -> bool:
        text = self.text(column).lower()
        if text in ("", "1", "true", "yes", "closed"):
            return True
        if text in ("0", "false", "no", "open"):
            return False
        raise self.error(f"{column} is {text!r}; write yes or no")

    def number(self, column: str) -> float | None:
        return float(self.text(column)) if self.text(column) else None

    def required(self, column: str) -> float:
        value = self.number(column)
        if value is None:
            raise self.error(f"{column} is blank")
        return value

    def positive(self, column: str) -> float | None:
        value = self.number(column)
        if value is not None and not value > 1e-6:
            raise self.error(f"{column} is {value:g}; give a positive number or leave it blank")
        return value

    def mega(self, in_mega: str, in_kilo: str) -> float | None:
        """A quantity that has a column for each of two units."""
        mega, kilo = self.number(in_mega), self.number(in_kilo)
        if mega is not None and kilo is not None:
            raise self.error(f"give {in_mega} or {in_kilo}, not both")
        return mega if kilo is None else kilo / 1e3


def read_tables(folder: Path) -> tuple[dict[str, list[Row]], list[str]]:
    tables: dict[str, list[Row]] = {name: [] for name in COLUMNS}
    for name in COLUMNS:
        path = folder / f"{name}.csv"
        if path.exists() or name == "lines":
            with path.open(newline="") as file:
                tables[name] = [
                    Row(f"{path}, line {n}", row) for n, row in enumerate(csv.DictReader(file), 2)
                ]
    return tables, []
