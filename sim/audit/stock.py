"""Check reservations against the auditor's own ledger, and check that each station keeps its batteries."""

from collections import Counter
from math import ceil
from typing import NamedTuple

from scenarios.scenario import Scenario
from sim.audit.findings import Findings
from sim.audit.inputs import TICK_S, commits, is_out, rows
from sim.audit.travel import Travel
from sim.records.log import Event
from sim.records.release import recorded_before


class _Hold(NamedTuple):
    station: int
    expires_s: float


class StockChecker:
    def __init__(self, scenario: Scenario, travel: Travel, found: Findings) -> None:
        self._travel = travel
        self.commits = 0
        self._scenario, self._found = scenario, found
        self._batteries: list[int] = scenario.batteries.tolist()
        self._full: list[int] = scenario.charged.tolist()
        self._held: dict[int, _Hold] = {}
        self._swapped: set[int] = set()

    def on_start(self, start: Event) -> None:
        hold_min = self._scenario.config.scheduler.hold_min
        # Release 0.1.0 sized the default hold by another rule, so any length passes in its records.
        unknown = recorded_before(start, "0.2.0")
        self._holds_min = {hold_min} if hold_min else set() if unknown else self._default_holds_min()

    def on_decision(self, decision: Event) -> None:
        for j, (full, counted) in enumerate(zip(decision["full"], self._full, strict=True)):
            if full != counted and j not in decision.get("silent", ()):
                text = f"it reports {full} full batteries, and has {counted}"
                self._found("batteries", text, decision["interval"], station=j)
        self.on_answer(decision)

    def on_answer(self, decision: Event) -> None:
        """Check the commits against the stations' report. Between openings, `ReportChecker` checks that report."""
        k, found = decision["interval"], self._found
        # In a live run, a station that did not answer the operator's poll counts as out of service.
        silent = set(decision.get("silent", ()))
        self._end_holds(decision, silent)
        reserved = Counter(hold.station for hold in self._held.values())
        sent = commits(decision)
        added = Counter(station for _, station in sent)
        for j, (full, available) in enumerate(rows(decision, "full", "available")):
            out = j in silent or is_out(self._scenario, j, decision["opened_s"])
            if decision["in_service"][j] == out:
                found("records", "the log and the inputs differ on whether it is in service", k, station=j)
            free = 0 if out else max(full - reserved[j], 0)
            if added[j] > free or (reserved[j] > full and j not in silent):
                has = "is out of service" if out else f"has {full} full batteries, {reserved[j]} of them reserved"
                found("overbooking", f"it {has}, and is sent {added[j]} more EVs", k, station=j)
            elif available != free:
                text = f"the operator counts {available} free batteries, and there are {free}"
                found("overbooking" if available > free else "reservation", text, k, station=j)

        held_s = decision["expires_s"] - decision["committed_s"]
        error_s = min((abs(held_s - 60 * hold_min) for hold_min in self._holds_min), default=-held_s)
        if sent and error_s > TICK_S:
            found("reservation", f"its batteries are held for {held_s:.3f} s, which is not hold_min", k)
        for request, station in sent:
            if (hold := self._held.get(request)) is not None:
                text = f"a battery is still held for it at {self._scenario.stations[hold.station].id}"
                found("double_commit", text, k, request, station)
            self._held[request] = _Hold(station, decision["expires_s"])
        self.commits += len(sent)

    def _end_holds(self, decision: Event, silent: set[int]) -> None:
        """End the holds of the EVs that have come, and those that the operator has released."""
        k, now_s, found = decision["interval"], decision["opened_s"], self._found
        for request in decision["arrived"]:
            if self._held.pop(request, None) is None:
                found("reservation", "the EV came, and no battery was held for it", k, request)
        self._swapped &= self._held.keys()
        for request in sorted(self._swapped):
            if (station := self._held[request].station) not in silent:
                found("reservation", "its battery is still held after its swap", k, request, station)
                del self._held[request]
        for request in decision["released"]:
            if (hold := self._held.pop(request, None)) is None:
                found("reservation", "it is released, and held no battery", k, request)
            elif hold.expires_s > now_s + TICK_S:
                text = f"it is released {hold.expires_s - now_s:.1f} s before its hold expires"
                found("reservation", text, k, request, hold.station)
        if decision.get("missed"):  # The live coordinator was down, so it could release nothing.
            return
        for request in [request for request, hold in self._held.items() if hold.expires_s < now_s - TICK_S]:
            found("reservation", "its hold has expired, and is kept", k, request, self._held.pop(request).station)

    def on_messages(self, event: Event) -> None:
        if unknown := event["counts"].get("commits_not_in_journal"):
            self._found("reservation", f"EVs heard {unknown} commits that the journal lacks", event["interval"])

    def on_outcomes(self, event: Event) -> None:
        self._swapped |= {request for request, outcome in rows(event, "request", "outcome") if outcome == "served"}

    def on_interval(self, event: Event) -> None:
        self._check_counts(event, event["interval"])

    def on_idle(self, idle: Event) -> None:
        for state in idle["states"]:
            # A hold that ended after the last answer is logged as ended only by the first of these openings.
            self.on_decision(state)
            for request, hold in self._held.items():
                text = "a battery is still held for it, and the run goes idle"
                self._found("reservation", text, idle["first"], request, hold.station)
            self._held.clear()
            if state["request"]:
                self._found("records", "it is recorded as idle, with requests", state["interval"])

    def on_end(self, end: Event) -> None:
        self._check_counts(end, None)

    def _check_counts(self, event: Event, interval: int | None) -> None:
        counts = rows(event, "full", "set_aside", "depleted")
        for j, (batteries, (full, set_aside, depleted)) in enumerate(zip(self._batteries, counts, strict=True)):
            if full < 0:
                self._found("overbooking", f"it gave out {-full} batteries more than it had", interval, station=j)
            if full + set_aside + depleted != batteries or min(set_aside, depleted) < 0:
                text = f"{full} full, {set_aside} set aside and {depleted} depleted are not its {batteries}"
                self._found("batteries", text, interval, station=j)
        self._full = event["full"]

    def _default_holds_min(self) -> set[float]:
        """The longest drive between two stations, or an hour if that is more, rounded up to 15 minutes, plus 15.

        A drive of just a multiple of 15 minutes may be rounded either way, which gives two holds.
        """
        least_s, most_s = self._travel.longest_drive_s()
        fewest, most = (ceil(max(drive_s, 3600) / 900) for drive_s in (least_s - 6e-5, most_s + 6e-5))
        return {15 * quarters + 15 for quarters in range(fewest, most + 1)}
