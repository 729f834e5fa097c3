"""The CSV tables and the summary, made from the event log alone, in one pass.

A row is written as soon as it is complete. Only the waits are kept to the end, for their percentiles.
"""

import json
from collections import Counter, defaultdict, deque
from contextlib import ExitStack
from dataclasses import dataclass, field
from math import isnan, nan
from pathlib import Path
from statistics import fmean
from typing import Any, TextIO

from sim.records.answers import fold_answers
from sim.records.bill import energy_bill_of
from sim.records.csv_writer import csv_writer, line, replacing
from sim.records.events import calendar_of, skipped_of
from sim.records.log import Event, LogReader
from sim.records.station_totals import StationTotal
from sim.records.summary import Totals
from sim.records.waits import Wait, WaitMeans, split_wait, swap_minutes

_FIRST_COLUMNS = {
    "requests": ("request", "time", "outcome", "station", "distance_km", "committed_at", "swapped_at", "ev"),
    "intervals": (
        *("interval", "time", "pending", "committed", "rounds", "gap_bound"),
        *("generation_cost", "travel_cost", "min_voltage_pu", "metered_cost", "curtailed_mw"),
    ),
    "stations": ("interval", "station", "available", "committed", "load_mw", "price", "energy_kwh"),
}
_BILL_COLUMNS = ("price_per_kwh", "energy_bill")
_NEWER_COLUMNS = {
    "requests": ("arrived_at", *Wait._fields),
    "intervals": (*WaitMeans.COLUMNS, *_BILL_COLUMNS),
    "stations": (*WaitMeans.COLUMNS, *_BILL_COLUMNS),
}
"""The tables of a log from release 0.1.0 lack these, so that they keep the bytes that they had."""
HEADERS = {name: (*columns, *_NEWER_COLUMNS[name]) for name, columns in _FIRST_COLUMNS.items()}
_TIMES = ("committed_s", "arrived_s", "swapped_s")


def write_tables(folder: Path) -> dict[str, Any]:
    """Write the tables and `summary.json`, and return the summary."""
    log = LogReader(folder)
    start = log.start
    with log.reporting_damage(), ExitStack() as stack:
        tables = _Tables(start, *(stack.enter_context(replacing(folder / f"{name}.csv")) for name in HEADERS))
        for event in fold_answers(start, log.whole()):
            tables.take(event)
        tables.finish()
        summary = tables.totals.summary()
        write = stack.enter_context(csv_writer(folder / "station_totals.csv", StationTotal._fields))
        for total in tables.totals.stations():
            write(None if isinstance(value, float) and isnan(value) else value for value in total)
        if start["skipped"]:
            write = stack.enter_context(csv_writer(folder / "skipped.csv", ("line", "reason")))
            for row in skipped_of(start):
                write(row)
    with replacing(folder / "summary.json") as file:
        file.write(json.dumps(summary, indent=2, allow_nan=False) + "\n")
    return summary


@dataclass
class _Row:
    """An interval's rows of intervals.csv and stations.csv. They need its EVs' outcomes, for travel and waits."""

    decision: Event
    grid: Event
    station_lines: list[tuple[str, str]]
    newest_request: int
    distance_km: float = 0.0
    waits: WaitMeans = field(default_factory=WaitMeans)
    station_waits: defaultdict[int, WaitMeans] = field(default_factory=lambda: defaultdict(WaitMeans))


class _Tables:
    def __init__(self, start: Event, requests: TextIO, intervals: TextIO, stations: TextIO) -> None:
        self.totals = Totals(start)
        self._start, self._iso = start, calendar_of(start).iso
        self._requests, self._intervals, self._stations = requests, intervals, stations
        self._swap_min = swap_minutes(start)
        headers = _FIRST_COLUMNS if self._swap_min is None else HEADERS
        self._no_waits = self._newer(WaitMeans().cells())
        for file, header in zip((requests, intervals, stations), headers.values(), strict=True):
            file.write(line(header))
        self._asked: deque[tuple[str, str, float]] = deque()
        self._next_request = 0
        self._outcomes: dict[int, Event] = {}
        self._rows: dict[int, _Row] = {}
        self._decision: Event = {}
        self._decisions_on: Counter[int] = Counter()
        """How many decisions each request has taken part in, until its row is written."""

    def take(self, event: Event) -> None:
        self.totals.take(event)
        match event["event"]:
            case "requests":
                names = event["ev"] or [""] * len(event["id"])
                self._asked.extend(zip(event["id"], names, event["time_s"], strict=True))
            case "decision":
                self._decision = event
                self._decisions_on.update(request for request in event["request"] if request >= self._next_request)
            case "outcomes":
                columns = {name: column for name, column in event.items() if isinstance(column, list)}
                for values in zip(*columns.values(), strict=True):
                    outcome = dict(zip(columns, values, strict=True))
                    self._outcomes[outcome["request"]] = outcome
            case "interval":
                self._close(self._decision, event, self._station_lines(self._decision, event))
            case "idle":
                lines = [self._station_lines(state, state) for state in event["states"]]
                for k, state in enumerate(event["state"], event["first"]):
                    self._close({**event["states"][state], "interval": k}, event["states"][state], lines[state])

    def finish(self) -> None:
        """In the log of a run that was cut short, some requests have no outcome yet."""
        for request in range(self._next_request, self._next_request + len(self._asked)):
            self._outcomes.setdefault(request, {"outcome": "unfinished"})
        self._flush()

    def _station_lines(self, decision: Event, grid: Event) -> list[tuple[str, str]]:
        """An interval's rows of stations.csv before and after the waits. An idle stretch reuses them."""
        ids, committed = self._start["stations"]["id"], Counter[int](decision["station"])
        columns = (
            *(ids, decision["available"], [committed[j] for j in range(len(ids))]),
            [round(load_mw, 9) for load_mw in decision["load_mw"]],
            decision["price"] or [None] * len(ids),
            [round(energy_kwh, 6) for energy_kwh in grid["energy_kwh"]],
        )
        bills: list[tuple[object, ...]] = [(None, None)] * len(ids)
        if "price_per_kwh" in grid:
            bills = list(zip(grid["price_per_kwh"], energy_bill_of(grid).round(9).tolist(), strict=True))
        return [(line(row)[:-1], self._newer(bill)) for *row, bill in zip(*columns, bills, strict=True)]

    def _newer(self, cells: tuple[object, ...]) -> str:
        """The text of some of the newer columns, if the tables have them."""
        return "" if self._swap_min is None else f",{line(cells)[:-1]}"

    def _close(self, decision: Event, grid: Event, station_lines: list[tuple[str, str]]) -> None:
        k = decision["interval"]
        self.totals.count_interval(decision, grid)
        self._rows[k] = _Row(decision, grid, station_lines, max(decision["request"], default=-1))
        self._flush()

    def _flush(self) -> None:
        """Write the rows that are complete, in order."""
        while (outcome := self._outcomes.pop(self._next_request, None)) is not None:
            self._request_row(outcome, *self._asked.popleft())
            self._next_request += 1
        while self._rows and (row := next(iter(self._rows.values()))).newest_request < self._next_request:
            del self._rows[row.decision["interval"]]
            self._interval_rows(row)

    def _interval_rows(self, row: _Row) -> None:
        decision, grid, k = row.decision, row.grid, row.decision["interval"]
        values = (
            *(k, self._iso(k * self._start["interval_s"]), len(set(decision["request"]))),
            *(sum(j >= 0 for j in decision["station"]), decision["rounds"], decision["gap_bound"]),
            *(grid["generation_cost"], row.distance_km * self._start["travel_cost_per_km"]),
            *(grid["min_voltage_pu"], grid["metered_cost"], decision["curtailed_mw"]),
        )
        prices = grid.get("price_per_kwh")
        bill = (fmean(prices), round(float(energy_bill_of(grid).sum()), 9)) if prices else (None, None)
        self._intervals.write(f"{line(values)[:-1]}{self._newer((*row.waits.cells(), *bill))}\n")
        waits = {j: self._newer(means.cells()) for j, means in row.station_waits.items()}
        self._stations.writelines(
            f"{k},{before}{waits.get(j, self._no_waits)}{after}\n"
            for j, (before, after) in enumerate(row.station_lines)
        )

    def _request_row(self, outcome: Event, name: str, ev: str, time_s: float) -> None:
        station, distance_km = outcome.get("station"), outcome.get("distance_km")
        if distance_km is not None:
            self._rows[outcome["interval"]].distance_km += distance_km
        self.totals.count_request(outcome, time_s)
        carried_over = self._decisions_on.pop(self._next_request, 0) > 1
        wait = self._count_wait(outcome, time_s, carried_over) if outcome["outcome"] == "served" else None
        committed_at, arrived_at, swapped_at = (
            None if (at_s := outcome.get(key)) is None else self._iso(at_s) for key in _TIMES
        )
        place = None if station is None else self._start["stations"]["id"][station]
        values = (name, self._iso(time_s), outcome["outcome"], place, distance_km, committed_at, swapped_at, ev)
        newer = self._newer((arrived_at, *(wait or [None] * len(Wait._fields))))
        self._requests.write(f"{line(values)[:-1]}{newer}\n")

    def _count_wait(self, outcome: Event, time_s: float, carried_over: bool) -> Wait:
        """Split a served request's wait, and count it for the run, its commit's interval and its station."""
        station, row = outcome["station"], self._rows[outcome["interval"]]
        committed_s, arrived_s, swapped_s = (outcome[key] for key in _TIMES)
        swap_min = nan if self._swap_min is None else self._swap_min[station]
        wait = split_wait(time_s, committed_s, arrived_s, swapped_s, swap_min)
        self.totals.count_wait(wait, station, carried_over=carried_over)
        row.waits.add(wait)
        row.station_waits[station].add(wait)
        return wait
