"""The running totals behind `summary.json`."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np

from online.protocol.codec import plain
from sim.records.answers import answers_at_once
from sim.records.log import FORMAT, Event
from sim.records.station_totals import StationTotal, StationTotals
from sim.records.waits import STATISTICS, Wait, WaitStatistics

TIME_FIELDS = (
    *("answer", "time_cost_per_h", "time_cost", "net_cost_with_time", "interval_wait_share"),
    *(name for name in STATISTICS if name != "mean_wait_min"),
)
"""The fields on drivers' time, which the summaries of release 0.1.0 lack."""
FAULT_FIELDS = ("contradicted_intervals", "failed_intervals", "unchecked_intervals", "first_failure")
"""The fields on contradictory answers and failed solves, which those summaries lack too."""
BILL_FIELDS = ("currency", "bill", "energy_bill", "demand_bill", "stored_cost", "cost_per_swap")
"""The fields on the operator's bill, which they lack as well."""
_BACKGROUND_FIELDS = ("background_violations", "first_background_breach")
NEWER_FIELDS = (*TIME_FIELDS, *FAULT_FIELDS, *BILL_FIELDS, "has_grid", *_BACKGROUND_FIELDS)


def has_grid(record: Mapping[str, Any]) -> bool:
    """Whether the run of this `start` event or summary had a feeder, as every run of release 0.1.0 did."""
    return bool(record.get("has_grid", True))


def has_tariff(summary: Mapping[str, Any]) -> bool:
    return summary.get("currency") is not None


def currency_of(*summaries: Mapping[str, Any]) -> str:
    """The label for these runs' money. Nothing is converted, so runs whose labels differ get them all."""
    return " or ".join(dict.fromkeys(summary.get("currency") or "$" for summary in summaries)) or "$"


class Totals:
    def __init__(self, start: Event) -> None:
        self._start, self._has_grid = start, has_grid(start)
        self._end: Event | None = None
        self._outcomes: Counter[str] = Counter()
        self._counts: Counter[str] = Counter()
        self._messages: Counter[str] = Counter()
        self._sums: defaultdict[str, float] = defaultdict(float)
        self._lowest_pu, self._longest_wait_s, self._residual = inf, 0.0, 0.0
        self._stations = StationTotals(start)
        self._first: dict[str, str] = {}
        if start.get("failure"):
            self._first["failure"] = f"the value of stored energy: {start['failure']}"
        self._waits, self._served_at = WaitStatistics(), array("i")

    def take(self, event: Event) -> None:
        self._stations.take(event)
        if event["event"] == "messages":
            self._messages.update(event["counts"])
        elif event["event"] in ("interval", "end"):
            self._end = event if event["event"] == "end" else None

    def count_request(self, outcome: Event, time_s: float) -> None:
        self._outcomes[outcome["outcome"]] += 1
        self._sums["distance_km"] += outcome.get("distance_km") or 0.0
        if outcome["outcome"] == "served":
            self._sums["wait_s"] += outcome["swapped_s"] - time_s
            self._longest_wait_s = max(self._longest_wait_s, outcome["swapped_s"] - time_s)

    def count_wait(self, wait: Wait, station: int, *, carried_over: bool) -> None:
        """Count a served request's wait. Unless it was `carried_over`, only the interval delayed its answer."""
        self._waits.add(wait)
        self._served_at.append(station)
        self._sums["interval_wait_s"] += 0.0 if carried_over else wait.answer_s

    def count_interval(self, decision: Event, grid: Event) -> None:
        busy, kinds = bool(decision["request"]), {kind for kind, _ in grid["breaches"]}
        failure = decision.get("failure") or grid.get("flow_failure")
        flags = {
            "intervals": True,
            "busy": busy,
            "certified": busy and decision["gap_bound"] is not None,
            "voltage_violations": "voltage" in kinds,
            "other_violations": bool(kinds - {"voltage"}),
            "curtailed_intervals": decision["curtailed_mw"] > 1e-9,
            "recovered_intervals": grid["recovered"],
            "timed_out_intervals": decision["timed_out"],
            "refused_intervals": decision["refusal"] is not None,
            "contradicted": any("contradicted" in note for note in decision["notes"]),
            "failed_intervals": failure is not None,
            "unchecked_intervals": grid["min_voltage_pu"] is None and not grid["breaches"] and self._has_grid,
        }
        self._stations.count_interval(decision["interval"], decision, grid)
        self._counts.update({name: int(flag) for name, flag in flags.items()})
        self._messages["late"] += decision["late"]
        self._sums["rounds"] += decision["rounds"]
        self._sums["gap_bound"] += decision["gap_bound"] or 0.0
        self._sums["energy_kwh"] += sum(grid["energy_kwh"])
        for name in ("generation_cost", "metered_cost", "background_cost"):
            # An interval with no power flow has no cost, which makes the sum null.
            self._sums[name] += inf if grid.get(name) is None else grid[name]
        self._lowest_pu = min(self._lowest_pu, grid["min_voltage_pu"] or inf)
        self._residual = max(self._residual, grid["relaxation_residual"] or 0.0)
        if grid["breaches"]:
            self._first.setdefault("breach", f"interval {decision['interval']}: {grid['breaches'][0][1]}")
        if broken := grid.get("background_breaches"):
            self._counts["background_violations"] += 1
            self._first.setdefault("background", f"interval {decision['interval']}: {broken[0][1]}")
        if decision["refusal"]:
            self._first.setdefault("refusal", f"interval {decision['interval']}: {decision['refusal']}")
        if failure is not None:
            self._first.setdefault("failure", f"interval {decision['interval']}: {failure}")

    def stations(self) -> list[StationTotal]:
        return self._stations.rows(np.array(self._served_at, np.int64), self._waits.wait_min)

    def summary(self) -> dict[str, Any]:
        start, sums, counts = self._start, self._sums, self._counts
        requests, served = self._outcomes.total(), self._outcomes["served"]
        travel_cost = sums["distance_km"] * start["travel_cost_per_km"]
        stored_cost, value = self._stock_used()
        billed = self._bill_fields(stored_cost, served)
        # Taking off the background cost and valuing the stored energy makes runs comparable, whatever their
        # lengths and their final stocks.
        cost, drawn_cost = sums["generation_cost"], sums["metered_cost"] - sums["background_cost"]
        if billed["bill"] is not None or not self._has_grid:
            cost = drawn_cost = billed["bill"] or 0.0
        net_cost = drawn_cost + travel_cost + stored_cost
        certifiable = not answers_at_once(start)
        summary: dict[str, Any] = plain(
            {
                "format": FORMAT,
                "method": start["method"],
                "seed": start["seed"],
                "complete": self._end is not None,
                "intervals": counts["intervals"],
                "requests": requests,
                "served": served,
                "unserved": requests - served,
                "service_rate": served / requests if requests else None,
                "unserved_by_reason": {why: n for why, n in self._outcomes.most_common() if why != "served"},
                "skipped_rows": sum(map(len, start["skipped"].values())),
                "cost": cost + travel_cost,
                "generation_cost": sums["generation_cost"],
                "travel_cost": travel_cost,
                "metered_cost": sums["metered_cost"],
                "background_cost": sums["background_cost"],
                "net_cost": net_cost,
                "mean_wait_min": sums["wait_s"] / served / 60 if served else None,
                "max_wait_min": self._longest_wait_s / 60 if served else None,
                "mean_rounds": sums["rounds"] / max(counts["busy"], 1),
                "gap_bound": sums["gap_bound"] if certifiable and counts["certified"] == counts["busy"] else None,
                "certified_share": counts["certified"] / counts["busy"]
                if certifiable and counts["busy"]
                else None,
                "min_voltage_pu": self._lowest_pu,
                **{name: counts[name] for name in _FLAGS},
                "first_breach": self._first.get("breach"),
                "first_refusal": self._first.get("refusal"),
                "relaxation_residual": self._residual,
                "energy_kwh": sums["energy_kwh"],
                "initial_stored_kwh": start["stored_kwh"],
                "final_stored_kwh": self._stations.census["stored_kwh"],
                "stored_value_per_kwh": value,
                "messages": dict(sorted(self._messages.items())),
                "notes": start["notes"],
                **self._time_fields(net_cost),
                "contradicted_intervals": counts["contradicted"],
                "failed_intervals": counts["failed_intervals"],
                "unchecked_intervals": counts["unchecked_intervals"],
                "first_failure": self._first.get("failure"),
                **billed,
                "has_grid": self._has_grid,
                "background_violations": counts["background_violations"],
                "first_background_breach": self._first.get("background"),
            }
        )
        return summary

    def _stock_used(self) -> tuple[float, float | None]:
        """The value of the stored energy that the run has used up, and that value for each kWh."""
        start, used_kwh = self._start, self._start["stored_kwh"] - self._stations.census["stored_kwh"]
        if start.get("stock_value") is None:  # A log of release 0.1.0 has one flat value, and a failure none.
            flat = start.get("stored_value_per_kwh")
            return inf if flat is None else flat * used_kwh, flat
        cost, per_kwh = float(self._stations.stored_cost.sum()), np.array(start["stock_value"]["per_kwh"])
        is_flat = abs(used_kwh) < 1e-3 or not np.ptp(per_kwh)
        return cost, float(per_kwh[:, -1].mean() if is_flat else cost / used_kwh)

    def _bill_fields(self, stored_cost: float, served: int) -> dict[str, Any]:
        if (bill := self._stations.bill).currency is None:
            return dict.fromkeys(BILL_FIELDS) | {"stored_cost": stored_cost}
        energy, demand = float(bill.energy_bill.sum()), float(bill.demand_bill.sum())
        per_swap = (energy + demand + stored_cost) / served if served else None
        figures = (bill.currency, energy + demand, energy, demand, stored_cost, per_swap)
        return dict(zip(BILL_FIELDS, figures, strict=True))

    def _time_fields(self, net_cost: float) -> dict[str, Any]:
        start, wait_s = self._start, self._sums["wait_s"]
        cost_per_h = start.get("time_cost_per_h", 0.0)
        time_cost = cost_per_h * wait_s / 3600
        by_interval = wait_s > 0 and not answers_at_once(start)
        fields = {
            "answer": start.get("answer", "interval"),
            "time_cost_per_h": cost_per_h,
            "time_cost": time_cost,
            "net_cost_with_time": net_cost + time_cost,
            "interval_wait_share": self._sums["interval_wait_s"] / wait_s if by_interval else None,
            **self._waits.figures(),
        }
        return {name: fields[name] for name in TIME_FIELDS}


_FLAGS = (
    *("voltage_violations", "other_violations", "curtailed_intervals"),
    *("recovered_intervals", "timed_out_intervals", "refused_intervals"),
)
