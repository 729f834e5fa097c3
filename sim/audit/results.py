"""Check that a run's three CSV tables and its summary agree with its log. The tables are read along with it."""

import json
from collections import Counter, deque
from math import inf, nan
from pathlib import Path
from typing import Any

from online.errors import InputError
from scenarios.scenario import Scenario
from sim.audit.csv_checker import CsvChecker, cell_matches
from sim.audit.findings import Findings
from sim.audit.inputs import commits, idle_states, rows
from sim.records.log import Event

_TABLES = ("requests.csv", "intervals.csv", "stations.csv")
_OUTCOME = ("outcome", "station", "interval", "distance_km", "committed_s", "swapped_s")


class ResultsChecker:
    def __init__(self, folder: Path, scenario: Scenario, found: Findings) -> None:
        self._summary, self._scenario, self._found = folder / "summary.json", scenario, found
        self._tables = [CsvChecker(folder / name, found) for name in _TABLES]
        self._requests, self._intervals, self._stations = self._tables
        self._decision: Event | None = None
        self._asked: deque[tuple[str, str, float]] = deque()
        self._ended: dict[int, tuple[Any, ...]] = {}
        self._next_request = 0
        self._awaiting_travel: deque[tuple[int, int, dict[str, object]]] = deque()
        """Intervals whose travel is not known yet, each with its newest request and the rest of its row."""
        self._driven_km: dict[int, float] = {}
        self._outcomes: Counter[str] = Counter()
        self._totals = dict.fromkeys(("km", "wait_s", "generation", "rounds", "busy", "breaches"), 0.0)
        self._lowest_pu = inf

    def close(self) -> None:
        for table in self._tables:
            table.close()

    def on_start(self, start: Event) -> None:
        self._skipped = sum(map(len, start["skipped"].values()))

    def on_requests(self, event: Event) -> None:
        self._asked.extend(zip(event["id"], event["ev"] or [""] * len(event["id"]), event["time_s"], strict=True))

    def on_decision(self, decision: Event) -> None:
        self._decision = decision

    def on_outcomes(self, event: Event) -> None:
        self._ended.update(zip(event["request"], rows(event, *_OUTCOME), strict=True))

    def on_interval(self, event: Event) -> None:
        if self._decision is not None:
            self._check_interval(event["interval"], self._decision, event)

    def on_idle(self, idle: Event) -> None:
        for k, state in idle_states(idle):
            self._check_interval(k, state, state)

    def on_end(self, end: Event) -> None:
        self._check_ready_rows()
        if self._asked:  # A request has no outcome. That is reported already, and no later row can be matched.
            return
        for table in self._tables:
            table.expect_end()
        self._check_summary(end)

    def _check_interval(self, k: int, decision: Event, state: Event) -> None:
        sent, totals = Counter(station for _, station in commits(decision)), self._totals
        for j, station in enumerate(self._scenario.stations):
            row = {
                "interval": k,
                "station": station.id,
                "committed": sent[j],
                "energy_kwh": state["energy_kwh"][j],
            }
            row |= {name: decision[name] and decision[name][j] for name in ("available", "load_mw", "price")}
            self._stations.expect(row, k, station=j)
        row = {"interval": k, "time": self._scenario.calendar.moment(k * self._scenario.interval_s)}
        row |= {"pending": len(decision["request"]), "committed": sent.total()}
        row |= {name: decision[name] for name in ("rounds", "gap_bound", "curtailed_mw")}
        row |= {name: state[name] for name in ("generation_cost", "metered_cost", "min_voltage_pu")}
        self._awaiting_travel.append((k, max(decision["request"], default=-1), row))
        totals["generation"] += nan if state["generation_cost"] is None else state["generation_cost"]
        totals["rounds"] += decision["rounds"]
        totals["busy"] += bool(decision["request"])
        totals["breaches"] += any(kind == "voltage" for kind, _ in state["breaches"])
        self._lowest_pu = min(self._lowest_pu, state["min_voltage_pu"] or inf)
        self._check_ready_rows()

    def _check_ready_rows(self) -> None:
        """Check the rows of the requests that have ended, and of the intervals whose requests all have."""
        while self._asked and self._next_request in self._ended:
            self._check_request(self._next_request, *self._asked.popleft())
            self._next_request += 1
        while self._awaiting_travel and self._awaiting_travel[0][1] < self._next_request:
            k, _, row = self._awaiting_travel.popleft()
            travel_cost = self._driven_km.pop(k, 0.0) * self._scenario.config.fleet.travel_cost_per_km
            self._intervals.expect({**row, "travel_cost": travel_cost}, k)

    def _check_request(self, request: int, name: str, ev: str, asked_s: float) -> None:
        outcome, station, interval, distance_km, committed_s, swapped_s = self._ended.pop(request)
        times = {"time": asked_s, "committed_at": committed_s, "swapped_at": swapped_s}
        row: dict[str, object] = {"request": name, "outcome": outcome, "distance_km": distance_km, "ev": ev}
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
        for key, value in expected.items():
            stated = summary.get(key, "missing")
            if not (cell_matches(repr(stated), value) if abs(value) < inf else stated is None):
                self._found(
                    "records", f"summary.json: {key} is {stated!s:.80}, and the log gives {value:.10g}", None
                )
        if summary.get("unserved_by_reason") != {why: n for why, n in self._outcomes.items() if why != "served"}:
            self._found("records", "summary.json: unserved_by_reason is not what the log gives", None)
