"""What a run was asked to do, from the copy of its inputs."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from math import nan
from pathlib import Path
from typing import Any

from scenarios.calendar import Calendar, time_zone
from scenarios.demand import Demand
from scenarios.reading.load import load
from scenarios.reading.schema import FleetTable
from scenarios.scenario import Scenario
from sim.records.folder import INPUTS, source_with_recorded_feeder
from sim.records.log import Event

_REPLAYED = "recorded"
TICK_S = 0.002
"""Two times that were each rounded to the millisecond can differ by this much."""


def read_scenario(folder: Path, start: Event) -> Scenario:
    """The run's scenario. It has requests only if they came from a trace in the inputs, unlike a replay's."""
    source = source_with_recorded_feeder(folder)
    if source.config().demand.trace and "live" not in start and not (folder / INPUTS / _REPLAYED).is_dir():
        return load(source)
    calendar = Calendar(datetime.fromisoformat(start["start"]), time_zone(start["zone"]))
    return load(source, recorded=(calendar, Demand.empty()))


def is_out(scenario: Scenario, station: int, time_s: float) -> bool:
    return any(
        outage.station == scenario.stations[station].id and outage.from_min <= time_s / 60 < outage.until_min
        for outage in scenario.config.faults.station_outages
    )


def lacking_kwh(fleet: FleetTable, soc: float, distance_km: float | None) -> float:
    """The energy missing from the battery that an EV leaves, if it asked with this charge and drove so far."""
    return (1 - max(soc - (distance_km or 0) / fleet.full_range_km, 0)) * fleet.battery_kwh


def rows(event: Event, *columns: str) -> Iterator[tuple[Any, ...]]:
    return zip(*(event[column] for column in columns), strict=True)


def commits(decision: Event) -> list[tuple[int, int]]:
    """Each request that a decision or an answer committed, with its station."""
    return [(request, station) for request, station in rows(decision, "request", "station") if station >= 0]


def claims_verified(decision: Event) -> bool:
    """Whether the decision says that its load was verified, or implies it by committing a request."""
    return bool(decision["verified"] or commits(decision))


def metered_parts(interval: Event, interval_s: float) -> list[tuple[float, float, list[float]]]:
    """When each metered part of an interval begins and ends, and the stations' kWh. With no tariff it is one."""
    from_s = interval["interval"] * interval_s
    meter = interval.get("meter", {"from_s": [from_s], "kwh": [interval["energy_kwh"]]})
    return list(zip(meter["from_s"], [*meter["from_s"][1:], from_s + interval_s], meter["kwh"], strict=True))


def idle_states(idle: Event) -> Iterator[tuple[int, Event]]:
    """Each interval of an idle stretch, with a record that stands for both its decision and its result."""
    for interval, state in enumerate(idle["state"], idle["first"]):
        yield interval, idle["states"][state]


def quantile(ordered: Sequence[float], share: float) -> float:
    """Interpolate linearly between the two values whose ranks are nearest."""
    if not ordered:
        return nan
    below, fraction = divmod(share * (len(ordered) - 1), 1)
    low, high = ordered[int(below)], ordered[min(int(below) + 1, len(ordered) - 1)]
    return low + fraction * (high - low)
