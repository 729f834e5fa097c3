"""One real run of a design, and what a sizing learns from it. This is the part that runs on a worker."""

from collections import Counter
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from online.arrays import Floats, Ints
from scenarios.reading.load import load
from scenarios.reading.source import Source
from scenarios.scenario import Scenario
from sim import runs
from sim.records.bill import Bill
from sim.records.log import Event
from sim.sizing import days

_EVENTS = ("start", "decision", "outcomes", "interval", "end")
_FOR_WANT_OF_HARDWARE = ("no_stock", "grid_limit", "turned_away", "deferred", "no_reply", "busy")
"""The outcomes that a shortage of batteries, chargers or bays can cause."""


@dataclass(frozen=True, eq=False)
class RunEvidence:
    """A swap is *late* if its wait is above the target's. An EV's *home* is its nearest station."""

    seed: int
    as_written: bool
    """Whether this is the scenario's own seed, with any trace as it was recorded."""
    summary: dict[str, Any]
    lost_by_reason: Counter[str]
    """The unserved requests that no hardware would have served."""
    late_by_home: Ints
    late_by_cause: Counter[str]
    """By which of `answer`, `detour` and `queue` added the most to the wait, or `floor` if it was late anyway."""
    queue_late: float
    """The share of the swaps that would have been in time with no queue."""
    always_late: float
    """The share of the swaps that would be late with a battery and a bay free everywhere."""
    delay_s: float
    """How long an answer takes when a battery is free."""
    borrowed: float
    """The share of the day's energy that came out of the initial stock."""
    lacking_kwh: Floats
    """What each station lacks when the demand begins again."""
    swaps: Ints
    peak_kw: Floats
    """Each station's highest 15-minute mean, as on the bill."""
    price: Floats
    """What a swap costs at each station, by interval and station. It is NaN where it is not known."""
    feeder_kw: Floats
    """By interval and station, the load at which the feeder held it back, or infinity."""

    @property
    def unserved(self) -> float:
        return float(self.summary["unserved"] / max(self.summary["requests"], 1))

    @property
    def lost(self) -> float:
        return float(self.lost_by_reason.total() / max(self.summary["requests"], 1))

    @property
    def late(self) -> float:
        return float(self.late_by_home.sum() / max(self.summary["served"], 1))

    @property
    def held_back(self) -> bool:
        """Whether the feeder ever limited a station."""
        return bool(np.isfinite(self.feeder_kw).any())

    @property
    def p95_wait_min(self) -> float:
        return self.summary["p95_wait_min"] or 0.0


def run_for_evidence(
    own_seed: int, period_s: float, limit_s: float, source: Source, folder: Path
) -> dict[str, Any]:
    """Run a scenario, and return the fields of its `RunEvidence`. A wait above `limit_s` is late."""
    scenario, events = load(source), list[Event]()
    if (seed := scenario.config.seed) != own_seed:
        scenario = days.another_day(scenario, seed)
    summary = runs.run(scenario, folder, watch=lambda e: events.append(e) if e["event"] in _EVENTS else None)
    reasons = summary["unserved_by_reason"]
    return {
        "seed": seed,
        "as_written": seed == own_seed,
        "summary": summary,
        "lost_by_reason": Counter({why: n for why, n in reasons.items() if why not in _FOR_WANT_OF_HARDWARE}),
        **_waits(scenario, events, limit_s),
        **_stock(scenario, events, period_s),
        **_decisions(scenario, events, period_s),
    }


def _waits(scenario: Scenario, events: list[Event], limit_s: float) -> dict[str, Any]:
    def of_the_served(name: str, kind: type) -> Any:
        pairs = (zip(e[name], e["outcome"], strict=True) for e in events if e["event"] == "outcomes")
        return np.array([value for each in pairs for value, outcome in each if outcome == "served"], kind)

    request, station = of_the_served("request", int), of_the_served("station", int)
    committed_s, arrived_s, swapped_s = (
        of_the_served(f"{at}_s", float) for at in ("committed", "arrived", "swapped")
    )
    asked_s, drives_s = scenario.demand.time_s[request], days.drives_s(scenario)[request]
    shortest_s, stations = days.shortest_waits_s(scenario), len(scenario.stations)
    added_s = {
        "answer": committed_s - days.opening_s(scenario, asked_s),
        "detour": arrived_s - committed_s - drives_s.min(axis=1),
        "queue": swapped_s - arrived_s - days.swap_s(scenario)[station],
    }
    late = swapped_s - asked_s > limit_s
    cause = np.where(
        shortest_s[request] > limit_s, "floor", np.array([*added_s])[np.argmax([*added_s.values()], 0)]
    )
    return {
        "late_by_home": np.bincount(drives_s.argmin(axis=1)[late], minlength=stations),
        "late_by_cause": Counter(cause[late].tolist()),
        "queue_late": (late & (swapped_s - asked_s - added_s["queue"] <= limit_s)).sum() / max(len(request), 1),
        "always_late": days.always_late(scenario, limit_s),
        "delay_s": float(np.median(added_s["answer"][added_s["answer"] < 60].tolist() or [0])),
        "swaps": np.bincount(station, minlength=stations),
    }


def _stock(scenario: Scenario, events: list[Event], period_s: float) -> dict[str, Any]:
    fleet, start, end, interval_s = scenario.config.fleet, events[0], events[-1], scenario.interval_s
    drawn_kwh, bill = np.zeros((end["intervals"], len(scenario.stations))), Bill(start)
    for event in events:
        if event["event"] == "interval":
            drawn_kwh[event["interval"]] = event["energy_kwh"]
            bill.take(event["interval"], event)
    # A run that goes on after the period charges on the next day's time. One that ends sooner has time to spare.
    overtime_kwh = drawn_kwh[ceil(period_s / interval_s) :].sum(axis=0)
    spare_kwh = bill.peak_kw * max(period_s - end["intervals"] * interval_s, 0) / 3600
    full_kwh = scenario.batteries * fleet.battery_kwh
    lacking_kwh = full_kwh - end["station_stored_kwh"]
    if scenario.config.scheduler.charging == "planned":
        # A plan leaves batteries empty on purpose, emptier than a run can start, so their number is used.
        lacking_kwh = np.minimum(lacking_kwh, (np.array(end["depleted"]) + 1) * fleet.battery_kwh / 2)
    lacking_kwh = (lacking_kwh + fleet.charge_efficiency * (overtime_kwh - spare_kwh)).clip(0)
    fall_kwh = float((lacking_kwh - full_kwh + start["station_stored_kwh"]).sum())
    wanted_kwh = max(fleet.charge_efficiency * float(days.energy_kwh(scenario).sum()), fleet.battery_kwh)
    return {"borrowed": fall_kwh / wanted_kwh, "lacking_kwh": lacking_kwh, "peak_kw": bill.peak_kw}


def _decisions(scenario: Scenario, events: list[Event], period_s: float) -> dict[str, Any]:
    shape = ceil(period_s / scenario.interval_s), len(scenario.stations)
    price, feeder_kw = np.full(shape, np.nan), np.full(shape, np.inf)
    for event in events:
        if event["event"] != "decision" or (k := event["interval"]) >= len(price):
            continue
        price[k] = event["idle_price"] or np.nan
        if event["curtailed_mw"] > 1e-9 or "grid_limit" in event["reason"]:
            load_kw, depleted = 1000 * np.array(event["load_mw"]), scenario.batteries - event["available"]
            wanted_kw = scenario.config.fleet.charge_kw * np.minimum(depleted, scenario.chargers)
            held_back = (load_kw < np.minimum(wanted_kw, scenario.connection_kw) - 1e-3) & event["in_service"]
            # The paper's rule refuses swaps before it cuts any load, and does not say at which stations.
            feeder_kw[k] = np.where(held_back if held_back.any() else load_kw > 0, load_kw, np.inf)
    return {"price": price, "feeder_kw": feeder_kw}
