"""Tell from OpenStreetMap's tags where a private car may drive, and in which direction."""

from collections.abc import Mapping
from typing import TypeAlias

Tags: TypeAlias = Mapping[str, str]

_MAIN_ROADS = ("motorway", "trunk", "primary", "secondary", "tertiary")
_FOR_CARS = {
    *_MAIN_ROADS,
    *(f"{road}_link" for road in _MAIN_ROADS),
    *("unclassified", "residential", "living_street", "service", "road"),
}
_FOR_CARS_IF_TAGGED = {"track", "pedestrian", "busway"}
_VEHICLES = ("motorcar", "motor_vehicle", "vehicle")
"""The kinds of vehicle that a car belongs to. The tag of a narrower kind overrides that of a wider one."""
_PUBLIC = {"yes", "permissive", "designated", "official", "public"}
_OPEN = {*_PUBLIC, "destination", "customers", "discouraged"}
_PASSABLE_BARRIERS = {
    *("gate", "lift_gate", "swing_gate", "sliding_gate", "bump_gate", "sally_port", "entrance", "arch"),
    *("toll_booth", "border_control", "checkpoint", "cattle_grid", "height_restrictor", "kerb", "no"),
}
_ONE_WAY = {
    **dict.fromkeys(("yes", "true", "1"), (True, False)),
    **dict.fromkeys(("-1", "reverse"), (False, True)),
    # Alternating traffic waits a moment for its turn. A reversible road is shut for hours in each direction.
    **dict.fromkeys(("no", "false", "0", "alternating"), (True, True)),
    "reversible": (False, False),
}
ACCESS_KEYS = ("highway", "area", "service", "construction", "access", *_VEHICLES)
"""The keys that can close a way in both directions."""


def directions(tags: Tags) -> tuple[bool, bool]:
    """Whether a car may drive along the order of a way's nodes, and whether against it."""
    if not _is_road(tags):
        return False, False
    implied = tags["highway"] == "motorway" or tags.get("junction") in ("roundabout", "circular")
    keys = (*(f"oneway:{vehicle}" for vehicle in _VEHICLES), "oneway")
    stated = (_ONE_WAY[value] for key in keys if (value := tags.get(key, "").strip().lower()) in _ONE_WAY)
    forward, backward = next(stated, (True, not implied))
    return forward and may_enter(tags, ":forward"), backward and may_enter(tags, ":backward")


def is_open(tags: Tags) -> bool:
    """Whether a way is for cars, leaving aside any rule for one direction."""
    return _is_road(tags) and may_enter(tags)


def may_enter(tags: Tags, direction: str = "") -> bool:
    """Whether the access tags, if there are any, admit a car."""
    values = _access(tags, direction)
    return not values or bool(values & _OPEN)


def blocks_cars(tags: Tags) -> bool:
    """Whether a node is a barrier that a car cannot pass."""
    if "barrier" not in tags:
        return False
    if _access(tags):
        return not may_enter(tags)
    return tags["barrier"] not in _PASSABLE_BARRIERS or tags.get("locked") == "yes"


def is_car_ferry(tags: Tags) -> bool:
    return tags.get("route") in ("ferry", "shuttle_train") and _invites_cars(tags)


def _is_road(tags: Tags) -> bool:
    if "yes" in (tags.get("area"), tags.get("construction")) or tags.get("service") == "emergency_access":
        return False
    highway = tags.get("highway")
    return highway in _FOR_CARS or (highway in _FOR_CARS_IF_TAGGED and _invites_cars(tags))


def _invites_cars(tags: Tags) -> bool:
    """Whether cars are admitted by name. On a way that is not for cars, `access=yes` does not mean them."""
    return next((tags[vehicle] for vehicle in _VEHICLES if vehicle in tags), None) in _PUBLIC


def _access(tags: Tags, direction: str = "") -> set[str]:
    """Return the values of the narrowest access tag that applies to a car."""
    for kind in (*_VEHICLES, "access"):
        value = tags.get(kind + direction) or tags.get(kind)
        if value and value != "unknown":
            return {part.strip().lower() for part in value.split(";")}
    return set()
