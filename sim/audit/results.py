"""Check that a run's three CSV tables and its summary agree with its log. The tables are read along with it."""

import json
from array import array
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from math import fsum, inf, nan
from pathlib import Path
from typing import Any

from online.errors import InputError
from scenarios.scenario import Scenario
from sim.audit.bill import BillChecker
from sim.audit.csv_checker import CsvChecker, cell_matches
from sim.audit.findings import Findings
from sim.audit.inputs import commits, idle_states, quantile, rows
from sim.records.log import Event

_TABLES = ("requests.csv", "intervals.csv", "stations.csv")
_OUTCOME = ("outcome", "station", "interval", "distance_km", "committed_s", "arrived_s", "swapped_s")
_PARTS = ("wait_min", "answer_s", "drive_min", "queue_min", "swap_min")
_ROW_MEANS = ("wait_min", "answer_s", "drive_min", "queue_min")
_PERCENTILES = {"median": 0.5, "p95": 0.95, "p99": 0.99}
_SHORTEST_QUEUE_S = 0.000999
"""Less than a millisecond in the queue is only the rounding of the times at its two ends."""

_Row = dict[str, object]


class ResultsChecker:
    def __init__(self, folder: Path, scenario: Scenario, bill: BillChecker, found: Findings) -> None:
        self._bill = bill
        self._summary, self._scenario, self._found = folder / "summary.json", scenario, found
        self._tables = [CsvChecker(folder / name, found) for name in _TABLES]
        self._requests, self._intervals, self._stations = self._tables
        self._decisions: list[Event] = []
        """The open interval's decision, followed by its answers."""
        self._waiting: set[int] = set()
        """In a run that answers at once, the requests that earlier intervals left without a commit."""
        self._asked: deque[tuple[str, str, float]] = deque()
        self._ended: dict[int, tuple[Any, ...]] = {}
        self._next_request = 0
        self._awaiting_outcomes: deque[tuple[int, int, _Row, list[_Row]]] = deque()
        """Intervals whose travel and waits are not known yet, each with its newest request and its rows."""
        self._driven_km: dict[int, float] = {}
        self._served_in: defaultdict[int, list[tuple[int, dict[str, float]]]] = defaultdict(list)
        """For each interval of those, the station and the wait of each EV that its commits served."""
        self._waits = {part: array("d") for part in _PARTS}
        self._times_decided: Counter[int] = Counter()
        self._outcomes: Counter[str] = Counter()
        self._totals = dict.fromkeys(
            ("km", "wait_s", "first_answer_s", "generation", "added_generation", "rounds", "busy", "breaches"), 0.0
        )
        self._lowest_pu = inf
        self._failures: Counter[str] = Counter()

    def close(self) -> None:
        for table in self._tables:
            table.close()

    def on_start(self, start: Event) -> None:
        self._skipped = sum(map(len, start["skipped"].values()))
        self._at_once = start.get("answer") == "at_once"
        # The tables of release 0.1.0 have no wait columns, and its logs do not say how long a swap takes.
        self._splits_waits = "swap_min" in start["stations"]
        self._has_bill = "stock_value" in start

    def on_requests(self, event: Event) -> None:
        self._asked.extend(zip(event["id"], event["ev"] or [""] * len(event["id"]), event["time_s"], strict=True))

    def on_decision(self, decision: Event) -> None:
        self._decisions = [decision]
        self._times_decided.update(request for request in decision["request"] if request >= self._next_request)

    def on_answer(self, answer: Event) -> None:
        if self._decisions:
            self._decisions.append(answer)

    def on_outcomes(self, event: Event) -> None:
        self._ended.update(zip(event["request"], rows(event, *_OUTCOME), strict=True))

    def on_interval(self, event: Event) -> None:
        if self._decisions:
            self._check_interval(event["interval"], self._decisions, event)

    def on_idle(self, idle: Event) -> None:
        for k, state in idle_states(idle):
            self._check_interval(k, [state], state)

    def on_end(self, end: Event) -> None:
        self._check_ready_rows()
        if self._asked:  # A request has no outcome. That is reported already, and no later row can be matched.
            return
        for table in self._tables:
            table.expect_end()
        self._check_summary(end)

    def _check_interval(self, k: int, decisions: Sequence[Event], state: Event) -> None:
        decision, totals, station_rows = decisions[0], self._totals, []
        sent = Counter(station for each in decisions for _, station in commits(each))
        pending = {request for each in decisions for request in each["request"]} | self._waiting
        if self._at_once:
            left = pending - {request for each in decisions for request, _ in commits(each)}
            self._waiting = {i for i in left if i >= self._next_request and i not in self._ended}
        rounds = sum(each["rounds"] for each in decisions)
        bills = self._bill_cells(state)
        for j, station in enumerate(self._scenario.stations):
            row = {
                "interval": k,
                "station": station.id,
                "committed": sent[j],
                "energy_kwh": state["energy_kwh"][j],
            }
            row |= {name: decision[name] and decision[name][j] for name in ("available", "load_mw", "price")}
            station_rows.append(row | bills[j])
        row = {"interval": k, "time": self._scenario.calendar.moment(k * self._scenario.interval_s)}
        row |= {"pending": len(pending), "committed": sent.total(), "rounds": rounds}
        row |= {
            "gap_bound": None if self._at_once else decision["gap_bound"],
            "curtailed_mw": decision["curtailed_mw"],
        }
        row |= {name: state[name] for name in ("generation_cost", "metered_cost", "min_voltage_pu")}
        self._awaiting_outcomes.append((k, max(pending, default=-1), row | bills[-1], station_rows))
        totals["generation"] += nan if state["generation_cost"] is None else state["generation_cost"]
        metered, background = state["metered_cost"], state.get("background_cost")
        totals["added_generation"] += nan if None in (metered, background) else metered - background
        totals["rounds"] += rounds
        totals["busy"] += bool(pending)
        totals["breaches"] += any(kind == "voltage" for kind, _ in state["breaches"])
        failed = state.get("flow_failure") or any(each.get("failure") for each in decisions)
        unchecked = state.get("flow_failure") and state["min_voltage_pu"] is None and not state["breaches"]
        self._failures.update(failed_intervals=int(bool(failed)), unchecked_intervals=int(bool(unchecked)))
        self._lowest_pu = min(self._lowest_pu, state["min_voltage_pu"] or inf)
        self._check_ready_rows()

    def _bill_cells(self, state: Event) -> list[_Row]:
        """An interval's price and energy bill, for each station's row and then for that of intervals.csv."""
        stations, names = len(self._scenario.stations), ("price_per_kwh", "energy_bill")
        if (prices := state.get("price_per_kwh")) is None:
            return (stations + 1) * [dict.fromkeys(names if self._has_bill else ())]
        parts = list(rows(state["meter"], "kwh", "price_per_kwh")) if "meter" in state else []
        bills = [fsum(kwh[j] * price[j] for kwh, price in parts) for j in range(stations)]
        cells = [*zip(prices, bills, strict=True), (fsum(prices) / stations, fsum(bills))]
        return [dict(zip(names, each, strict=True)) for each in cells]

    def _check_ready_rows(self) -> None:
        """Check the rows of the requests that have ended, and of the intervals whose requests all have."""
        while self._asked and self._next_request in self._ended:
            self._check_request(self._next_request, *self._asked.popleft())
            self._next_request += 1
        while self._awaiting_outcomes and self._awaiting_outcomes[0][1] < self._next_request:
            k, _, row, station_rows = self._awaiting_outcomes.popleft()
            served = self._served_in.pop(k, [])
            for j, station_row in enumerate(station_rows):
                waits = self._wait_cells([wait for station, wait in served if station == j])
                self._stations.expect(station_row | waits, k, station=j)
            travel_cost = self._driven_km.pop(k, 0.0) * self._scenario.config.fleet.travel_cost_per_km
            waits = self._wait_cells([wait for _, wait in served])
            self._intervals.expect({**row, "travel_cost": travel_cost, **waits}, k)

    def _wait_cells(self, waits: Sequence[dict[str, float]]) -> _Row:
        """The wait columns of a row of intervals.csv or stations.csv."""
        if not self._splits_waits:
            return {}
        cells: _Row = {"served": len(waits), "max_wait_min": max((w["wait_min"] for w in waits), default=None)}
        for part in _ROW_MEANS:
            cells[f"mean_{part}"] = fsum(wait[part] for wait in waits) / len(waits) if waits else None
        return cells

    def _check_request(self, request: int, name: str, ev: str, asked_s: float) -> None:
        outcome, station, interval, distance_km, committed_s, arrived_s, swapped_s = self._ended.pop(request)
        times_decided = self._times_decided.pop(request, 0)
        times = {"time": asked_s, "committed_at": committed_s, "swapped_at": swapped_s}
        row: dict[str, object] = {"request": name, "outcome": outcome, "distance_km": distance_km, "ev": ev}
        wait: dict[str, float] = {}
        # A swap with no commit or no arrival is the request checker's to report.
        if outcome == "served" and None not in (station, committed_s, arrived_s, swapped_s):
            swap_min = self._scenario.stations[station].swap_min
            queue_s = swapped_s - arrived_s - 60 * swap_min
            parts = ((swapped_s - asked_s) / 60, committed_s - asked_s, (arrived_s - committed_s) / 60)
            wait = dict(
                zip(_PARTS, (*parts, queue_s / 60 if queue_s >= _SHORTEST_QUEUE_S else 0, swap_min), strict=True)
            )
            self._served_in[interval].append((station, wait))
            self._totals["first_answer_s"] += wait["answer_s"] if times_decided <= 1 else 0.0
            for part, value in wait.items():
                self._waits[part].append(value)
        if self._splits_waits:
            times["arrived_at"] = arrived_s
            row |= {part: wait.get(part) for part in _PARTS}
        row["station"] = None if station is None else self._scenario.stations[station].id
        row |= {key: None if at_s is None else self._scenario.calendar.moment(at_s) for key, at_s in times.items()}
        self._requests.expect(row, None, request=request)
        self._outcomes[outcome] += 1
        if distance_km is not None:
            self._driven_km[interval] = self._driven_km.get(interval, 0.0) + distance_km
            self._totals["km"] += distance_km
        if swapped_s is not None:
            self._totals["wait_s"] += swapped_s - asked_s

    def _check_summary(self, end: Event) -> None:
        if not self._summary.is_file():
            self._found("records", "summary.json is missing; `gridswap run --resume` writes it again", None)
            return
        try:
            summary = dict(json.loads(self._summary.read_bytes()))
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError(f"{self._summary}: damaged; it is not a JSON object") from error
        totals, served = self._totals, self._outcomes["served"]
        travel_cost = totals["km"] * self._scenario.config.fleet.travel_cost_per_km
        expected = {
            "requests": self._outcomes.total(),
            "served": served,
            "unserved": self._outcomes.total() - served,
            "skipped_rows": self._skipped,
            "cost": totals["generation"] + travel_cost,
            "generation_cost": totals["generation"],
            "travel_cost": travel_cost,
            "mean_wait_min": totals["wait_s"] / served / 60 if served else nan,
            "mean_rounds": totals["rounds"] / max(totals["busy"], 1),
            "min_voltage_pu": self._lowest_pu,
            "voltage_violations": totals["breaches"],
            "final_stored_kwh": end["stored_kwh"],
        }
        if self._has_bill:
            bill = self._bill.figures(end, served, range(len(self._scenario.stations)))
            self._compare(summary, bill, "bill")
            expected |= self._costs(bill, travel_cost)
            tariff = self._scenario.tariff
            if summary.get("currency") != (tariff and tariff.currency):
                self._found("bill", "summary.json: currency is not the tariff's", None)
        if self._splits_waits:
            expected |= self._time_figures(summary.get("net_cost"))
            if summary.get("answer") != ("at_once" if self._at_once else "interval"):
                self._found("records", "summary.json: answer is not what the log gives", None)
        # The summaries of release 0.1.0 lack these counts.
        expected |= {name: count for name, count in self._failures.items() if count or name in summary}
        if self._failures["failed_intervals"] and not summary.get("first_failure"):
            self._found("records", "summary.json: a solve failed, and first_failure does not name it", None)
        if self._at_once:
            expected |= {"gap_bound": nan, "certified_share": nan}
        self._compare(summary, expected, "records")
        if summary.get("unserved_by_reason") != {why: n for why, n in self._outcomes.items() if why != "served"}:
            self._found("records", "summary.json: unserved_by_reason is not what the log gives", None)

    def _compare(self, summary: dict[str, Any], expected: dict[str, float], check: str) -> None:
        for key, value in expected.items():
            stated = summary.get(key, "missing")
            if not (cell_matches(repr(stated), value) if abs(value) < inf else stated is None):
                self._found(check, f"summary.json: {key} is {stated!s:.80}, and the log gives {value:.10g}", None)

    def _costs(self, bill: dict[str, float], travel_cost: float) -> dict[str, float]:
        """Electricity costs the bill, or else its generation. With neither a tariff nor a grid it is free."""
        committed, drawn = self._totals["generation"], self._totals["added_generation"]
        if self._scenario.tariff or not self._scenario.has_grid:
            committed = drawn = bill["bill"] if self._scenario.tariff else 0.0
        return {"cost": committed + travel_cost, "net_cost": drawn + travel_cost + bill["stored_cost"]}

    def _time_figures(self, net_cost: object) -> dict[str, float]:
        """The summary's figures on drivers' time. NaN stands for one that does not exist."""
        cost_per_h, wait_s = self._scenario.config.fleet.time_cost_per_h, self._totals["wait_s"]
        time_cost = cost_per_h * wait_s / 3600
        figures = {
            "time_cost_per_h": cost_per_h,
            "time_cost": time_cost,
            "net_cost_with_time": net_cost + time_cost if isinstance(net_cost, int | float) else nan,
            "interval_wait_share": self._totals["first_answer_s"] / wait_s
            if wait_s and not self._at_once
            else nan,
        }
        for part, values in self._waits.items():
            ordered = sorted(values)
            figures[f"mean_{part}"] = fsum(ordered) / len(ordered) if ordered else nan
            figures |= {f"{name}_{part}": quantile(ordered, share) for name, share in _PERCENTILES.items()}
        return figures
