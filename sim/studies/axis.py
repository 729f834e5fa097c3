"""Which varied key goes along the axis of a sweep's plots, and in what unit."""

from collections.abc import Sequence
from typing import Any

from sim.studies.journal import Sweep
from sim.studies.variants import METHOD

_SUFFIX_UNITS = {
    **{"per_km": "$/km", "per_kwh": "$/kWh", "per_hour": "requests/h", "kmh": "km/h", "pu": "p.u."},
    **{
        "kwh": "kWh",
        "kw": "kW",
        "mw": "MW",
        "mvar": "Mvar",
        "km": "km",
        "m": "m",
        "min": "min",
        "ms": "ms",
        "s": "s",
    },
    **dict.fromkeys(("loss", "late", "duplicate"), "share of messages"),
    **dict.fromkeys(("no_show", "vanish"), "share of EVs"),
    **{"scale": "factor", "burst": "messages", "horizon": "intervals", "count": "requests"},
}


def is_numeric(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def key_across(sweep: Sweep) -> str:
    """The first numeric key that really varies. Methods go along the axis only if nothing else can."""
    vary = sweep.vary
    return min(vary, key=lambda k: (len(vary[k]) < 2, not is_numeric(vary[k]), k == METHOD), default="")


def with_unit(key: str) -> str:
    name = "_" + key.rpartition(".")[2]
    return next((f"{key} ({unit})" for end, unit in _SUFFIX_UNITS.items() if name.endswith(f"_{end}")), key)
