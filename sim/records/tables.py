"""The CSV tables and the summary, made from the event log alone, in one pass and in flat memory."""

import json
from collections import Counter, deque
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from sim.records.csv_writer import csv_writer, line, replacing
from sim.records.events import calendar_of, skipped_of
from sim.records.log import Event, LogReader
from sim.records.summary import Totals

HEADERS = {
    "requests": ("request", "time", "outcome", "station", "distance_km", "committed_at", "swapped_at", "ev"),
    "intervals": (
        *("interval", "time", "pending", "committed", "rounds", "gap_bound"),
        *("generation_cost", "travel_cost", "min_voltage_pu", "metered_cost", "curtailed_mw"),
    ),
    "stations": ("interval", "station", "available", "committed", "load_mw", "price", "energy_kwh"),
}


def write_tables(folder: Path) -> dict[str, Any]:
    """Write the three tables and `summary.json`, and return the summary."""
    log = LogReader(folder)
    start = log.start
    with log.reporting_damage(), ExitStack() as stack:
        tables = _Tables(start, *(stack.enter_context(replacing(folder / f"{name}.csv")) for name in HEADERS))
        for event in log.whole():
            tables.take(event)
        tables.finish()
        summary = tables.totals.summary()
        if start["skipped"]:
            write = stack.enter_context(csv_writer(folder / "skipped.csv", ("line", "reason")))
            for row in skipped_of(start):
                write(row)
    with replacing(folder / "summary.json") as file:
        file.write(json.dumps(summary, indent=2, allow_nan=False) + "\n")
    return summary


@dataclass
class _Row:
    """A row of intervals.csv. It waits for its EVs' outcomes, since only those that drive count as travel."""

    decision: Event
    grid: Event
    newest_request: int
    distance_km: float = 0.0


class _Tables:
    def __init__(self, start: Event, requests: TextIO, intervals: TextIO, stations: TextIO) -> None:
        self.totals = Totals(start)
        self._start, self._iso = start, calendar_of(start).iso
        self._requests, self._intervals, self._stations = requests, intervals, stations
        for file, header in zip((requests, intervals, stations), HEADERS.values(), strict=True):
            file.write(line(header))
        self._asked: deque[tuple[str, str, float]] = deque()
        self._next_request = 0
        self._outcomes: dict[int, Event] = {}
        self._rows: dict[int, _Row] = {}
        self._decision: Event = {}

    def take(self, event: Event) -> None:
        self.totals.take(event)
        match event["event"]:
            case "requests":
                names = event["ev"] or [""] * len(event["id"])
                self._asked.extend(zip(event["id"], names, event["time_s"], strict=True))
            case "decision":
                self._decision = event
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

    def _station_lines(self, decision: Event, grid: Event) -> list[str]:
        """An interval's rows of stations.csv without its number, so that an idle stretch can reuse them."""
        ids, committed = self._start["stations"]["id"], Counter[int](decision["station"])
        columns = (
            *(ids, decision["available"], [committed[j] for j in range(len(ids))]),
            [round(load_mw, 9) for load_mw in decision["load_mw"]],
            decision["price"] or [None] * len(ids),
            [round(energy_kwh, 6) for energy_kwh in grid["energy_kwh"]],
        )
        return [line(row) for row in zip(*columns, strict=True)]

    def _close(self, decision: Event, grid: Event, station_lines: list[str]) -> None:
        k = decision["interval"]
        self._stations.write(f"{k}," + f"{k},".join(station_lines))
        self.totals.count_interval(decision, grid)
        self._rows[k] = _Row(decision, grid, max(decision["request"], default=-1))
        self._flush()

    def _flush(self) -> None:
        """Write the rows that are complete, in order."""
        while (outcome := self._outcomes.pop(self._next_request, None)) is not None:
            self._next_request += 1
            self._request_row(outcome, *self._asked.popleft())
        while self._rows and (row := next(iter(self._rows.values()))).newest_request < self._next_request:
            decision, grid = row.decision, row.grid
            del self._rows[k := decision["interval"]]
            values = (
                *(k, self._iso(k * self._start["interval_s"]), len(decision["request"])),
                *(sum(j >= 0 for j in decision["station"]), decision["rounds"], decision["gap_bound"]),
                *(grid["generation_cost"], row.distance_km * self._start["travel_cost_per_km"]),
                *(grid["min_voltage_pu"], grid["metered_cost"], decision["curtailed_mw"]),
            )
            self._intervals.write(line(values))

    def _request_row(self, outcome: Event, name: str, ev: str, time_s: float) -> None:
        station, distance_km = outcome.get("station"), outcome.get("distance_km")
        if distance_km is not None:
            self._rows[outcome["interval"]].distance_km += distance_km
        self.totals.count_request(outcome, time_s)
        times = [
            None if (at_s := outcome.get(key)) is None else self._iso(at_s) for key in ("committed_s", "swapped_s")
        ]
        place = None if station is None else self._start["stations"]["id"][station]
        self._requests.write(line((name, self._iso(time_s), outcome["outcome"], place, distance_km, *times, ev)))
