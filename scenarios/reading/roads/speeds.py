"""The speed on a road: its limit from OpenStreetMap's tags, or else a default for its class."""

import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from statistics import harmonic_mean
from typing import NamedTuple

from online.arrays import Floats
from scenarios.reading.roads.tags import Tags

KM_PER_MILE = 1.609344
_CLASS_KMH = {
    "motorway": 100,
    "trunk": 80,
    "motorway_link": 60,
    "primary": 50,
    "secondary": 50,
    "trunk_link": 50,
    "tertiary": 40,
    "unclassified": 40,
    "primary_link": 40,
    "secondary_link": 40,
    "tertiary_link": 30,
    "residential": 30,
    "busway": 30,
    "service": 15,
    "track": 15,
    "living_street": 10,
    "pedestrian": 10,
}
_ZONE_KMH = {
    "walk": 6,
    "living_street": 10,
    "bicycle_road": 30,
    "urban": 50,
    "rural": 90,
    "trunk": 100,
    "motorway": 130,
    "none": 130,
    "nsl_restricted": 30 * KM_PER_MILE,
    "nsl_single": 60 * KM_PER_MILE,
    "nsl_dual": 70 * KM_PER_MILE,
}
_NATIONAL_KMH = {
    **dict.fromkeys(("by:urban", "ru:urban", "za:urban"), 60),
    **dict.fromkeys(("ch:rural", "dk:rural", "fr:rural", "nl:rural", "no:rural"), 80),
    **dict.fromkeys(("at:rural", "de:rural", "za:rural"), 100),
    **dict.fromkeys(("by:motorway", "no:motorway", "ru:motorway"), 110),
    **dict.fromkeys(("be:motorway", "ch:motorway"), 120),
    **dict.fromkeys(("be-bru:rural", "be-vlg:rural"), 70),
    **dict.fromkeys(("gb:motorway", "uk:motorway"), 70 * KM_PER_MILE),
    "be-bru:urban": 30,
    "ru:living_street": 20,
}
"""The limits that differ from `_ZONE_KMH`."""
_NUMBER = re.compile(r"(?:(?P<country>[a-z-]+):(?:zone|urban)?:?)?(?P<value>\d{1,3}(?:\.\d+)?) ?(?P<unit>[a-z/]*)")
_KMH_PER_UNIT = {"": 1, "km/h": 1, "kmh": 1, "kph": 1, "mph": KM_PER_MILE}
_ZONE_KEYS = ("maxspeed:type", "source:maxspeed", "zone:maxspeed", "zone:traffic")


class Speed(NamedTuple):
    kmh: float
    assumed_for: str = ""
    """The class of road whose default this is, if the map states no speed."""


def way_speed(tags: Tags, direction: str, fallback_kmh: float) -> Speed:
    limits = (limit_kmh(tags[key]) for key in (f"maxspeed:{direction}", "maxspeed", *_ZONE_KEYS) if key in tags)
    stated = next(filter(None, limits), None)
    return Speed(stated) if stated else class_speed([tags["highway"]], fallback_kmh)


def class_speed(classes: Sequence[str], fallback_kmh: float) -> Speed:
    """Return the default for a road of these classes, which is that of the slowest."""
    known = [Speed(_CLASS_KMH[name], name) for name in classes if name in _CLASS_KMH]
    return min(known, default=Speed(fallback_kmh, "roads of no known class"))


@lru_cache(maxsize=1024)
def limit_kmh(text: str) -> float | None:
    """Read a `maxspeed`. Several limits count as equally long stretches. `signals` and the like give None."""
    limits = [kmh for part in re.split("[;|]", text.lower()) if (kmh := _one_limit_kmh(part.strip()))]
    return harmonic_mean(limits) if limits else None


def _one_limit_kmh(text: str) -> float | None:
    if number := _NUMBER.fullmatch(text):
        unit = number["unit"] or ("mph" if number["country"] in ("gb", "uk", "us") else "")
        return float(number["value"]) * _KMH_PER_UNIT.get(unit, 0)
    return _NATIONAL_KMH.get(text) or _ZONE_KMH.get(text.rpartition(":")[2])


def note_assumed_speeds(
    path: Path, speeds: Sequence[Speed], length_km: Floats, total_km: float, notes: list[str]
) -> None:
    """Say how much of the map is driven at a default speed, and at which."""
    assumed = [n for n, speed in enumerate(speeds) if speed.assumed_for and length_km[n] > 0]
    if assumed:
        defaults = sorted({speeds[n] for n in assumed}, reverse=True)
        notes.append(
            f"{path}: {100 * length_km[assumed].sum() / total_km:.3g}% of the roads' length has no speed, "
            f"so these km/h are assumed: {', '.join(f'{kmh:g} on {name}' for kmh, name in defaults)}"
        )
