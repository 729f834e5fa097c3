"""What the readers of all feeder formats share: size limits, defaults, and the building of buses."""

import json
from dataclasses import replace
from math import inf
from pathlib import Path

from online.errors import InputError
from online.utility.balanced.feeder import DEFAULT_COST, Bus, BusId, Rating

MAX_ROWS = 500_000
MAX_MAGNITUDE = 1e12
DEFAULT_COST_NOTE = f"where a generator has no cost, {DEFAULT_COST[1]:g} a MWh is assumed"
_V_MIN_PU, _V_MAX_PU = 0.9, 1.1
_DEFAULT_LIMITS_NOTE = f"where no voltage limit is stated, {_V_MIN_PU} to {_V_MAX_PU} p.u. is assumed"


def read_text(path: Path, limit_mb: int) -> str:
    """Read a file whose data is ASCII. Bytes that do not decode are replaced: they are in comments or labels."""
    with path.open("rb") as file:
        content = file.read(limit_mb * 10**6 + 1)
    if len(content) > limit_mb * 10**6:
        raise InputError(f"{path}: the file is larger than the limit of {limit_mb} MB")
    return content.decode(json.detect_encoding(content), errors="replace").rstrip("\x1a")


def voltage_limits(low_pu: float | None, high_pu: float | None, notes: list[str]) -> tuple[float, float]:
    """Fill in the default for a limit that the file does not state, and add a note that says so."""
    if low_pu is None or high_pu is None:
        notes.append(_DEFAULT_LIMITS_NOTE)
    return _V_MIN_PU if low_pu is None else low_pu, _V_MAX_PU if high_pu is None else high_pu


def at_both_ends(limit_mva: float, shunt: complex, *, current: bool = False) -> tuple[Rating, ...]:
    """The ratings of a line that has this admittance to earth at each end. An infinite limit gives none."""
    return tuple(Rating(at_from, limit_mva, shunt, current) for at_from in (True, False) if limit_mva < inf)


def add_to_bus(buses: dict[BusId, Bus], bus: BusId, **amounts: float) -> None:
    """Add to the named fields of a bus, such as `load_mw`."""
    if any(amounts.values()):
        old = buses[bus]
        buses[bus] = replace(old, **{name: getattr(old, name) + amount for name, amount in amounts.items()})
