"""Read `feeder.toml`, which holds a feeder folder's base voltage, substations, defaults and table dialects."""

import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from online.errors import InputError
from online.utility.balanced.feeder import BusId, Substation
from scenarios.reading.feeders.common import read_text
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.tables import Dialect
from scenarios.reading.validation import validate

FORMAT = 1
MAX_FILE_MB = 1
RANGES = {
    "base_kv": (0.01, 1200),
    "load_scale": (0, 1e6),
    "power_factor": (0.01, 1),
    "v_min_pu": (0, 2),
    "v_max_pu": (0, 10),
}
DIALECT_KEYS = ("columns", "units", "where", "header", "encoding", "separator", "decimal", "sheet", "read_as")


@dataclass(frozen=True)
class FolderSettings:
    substations: tuple[Substation, ...]
    dialects: Mapping[str, Dialect]
    base_kv: float
    load_scale: float = 1.0
    power_factor: float | None = None
    v_min_pu: float | None = None
    v_max_pu: float | None = None


def bus_id(text: str) -> BusId:
    """Read digits as an integer, so that `007` and `7` are one bus. Spreadsheets drop leading zeros."""
    return int(text) if re.fullmatch(r"[0-9]{1,18}", text) else text


def read_settings(path: Path, tables: Collection[str]) -> FolderSettings:
    if not path.exists():
        raise InputError(
            f"{path}: ohms need a base voltage; create this file with a line such as `base_kv = 12.47`"
        )
    text = read_text(path, MAX_FILE_MB)
    try:
        keys = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from error
    if (version := str(keys.pop("format", FORMAT))) != str(FORMAT):
        raise InputError(f"{path}: this is format {version:.20}; this gridswap reads format {FORMAT}")
    _refuse_unknown(path, keys, [*RANGES, "substations", *tables])
    substations = _substations(path, keys.pop("substations", []))
    dialects = {table: _dialect(path, table, keys.pop(table, {})) for table in tables}
    if "base_kv" not in keys:
        raise InputError(f"{path}: ohms need a base voltage; add a line such as `base_kv = 12.47`")
    numbers = {key: _number(path, key, value, *RANGES[key]) for key, value in keys.items()}
    return FolderSettings(substations, dialects, **numbers)


def _substations(path: Path, entries: Any) -> tuple[Substation, ...]:
    if not isinstance(entries, list) or not all(isinstance(e, dict) and "bus" in e for e in entries):
        raise InputError(f"{path}: write substations as `substations = [{{ bus = 1, v_pu = 1.0 }}]`")
    for entry in entries:
        _refuse_unknown(f"{path}, [[substations]]", entry, ["bus", "v_pu"])
    return tuple(
        Substation(bus_id(str(e["bus"])), _number(path, "v_pu", e.get("v_pu", 1), 0.5, 2)) for e in entries
    )


def _dialect(path: Path, table: str, keys: Any) -> Dialect:
    if not isinstance(keys, dict):
        raise InputError(f"{path}: {table} must be a section, [{table}], that says how to read {table}.csv")
    place = f"{path}, [{table}]"
    _refuse_unknown(place, keys, DIALECT_KEYS)
    return validate(TableOptions, keys, place).dialect()


def _number(path: Path, key: str, value: Any, low: float, high: float) -> float:
    if type(value) not in (int, float) or not low <= value <= high:
        raise InputError(f"{path}: {key} must be a number from {low:g} to {high:g}, not {value!r:.40}")
    return float(value)


def _refuse_unknown(place: Path | str, keys: Collection[str], known: Collection[str]) -> None:
    for key in keys:
        if key not in known:
            nearest = get_close_matches(key, known, n=1)
            hint = f"did you mean {nearest[0]}?" if nearest else f"the keys here are {', '.join(known)}"
            raise InputError(f"{place}: unknown key {key!r:.40}; {hint}")
