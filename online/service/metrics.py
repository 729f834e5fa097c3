"""The Prometheus metrics behind /metrics. Clients choose no label's value, so the series stay bounded."""

from collections.abc import Sequence

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from online.operator.coordinator import Snapshot
from online.operator.decision import Reason
from online.operator.ledger import PENDING, RESERVED
from online.service.journal import Commit


class Metrics:
    def __init__(self, stations: Sequence[str]) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"gridswap_{name}", text, labels, registry=registry)

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(f"gridswap_{name}", text, labels, registry=registry)

        self.connections = gauge("connections", "Open connections.", "role")
        self.received = counter("messages_received", "Well-formed messages from clients.", "role")
        self.refusals = counter("refusals", "Connections and messages refused.", "code")
        self.ignored = counter("ignored", "Replies and acknowledgements that were of no use.", "why")
        self.starts = gauge("starts", "How often a coordinator has started on this journal.")
        self._intervals = counter("intervals", "Intervals committed.")
        self._cut_off = counter("intervals_cut_off", "Intervals whose method ran out of time.")
        self._late = counter("intervals_late", "Intervals committed after their deadline.")
        self._outcomes = counter("decisions", "Requests decided on, once for each interval.", "reason")
        self._pending = gauge("pending_requests", "Requests left waiting by the last interval.")
        self._rounds = gauge("rounds", "Price rounds in the last interval.")
        self._gap = gauge("gap_bound_dollars", "The last interval's certified gap, or NaN.")
        self._reserved = gauge("reservations", "Batteries held.", "station")
        self._load = gauge("load_mw", "The load that each station may draw.", "station")
        self._deadline_used = Histogram(
            "gridswap_deadline_used_ratio",
            "The share of the time to the deadline that an interval took.",
            registry=registry,
            buckets=(0.1, 0.25, 0.5, 0.75, 0.9, 1.0),
        )
        self._answer = Histogram(
            "gridswap_answer_seconds",
            "The time from a request to its commit, on the run's clock.",
            registry=registry,
            buckets=(0.5, 1, 2, 5, 10, 30, 60, 300, 900, 3600),
        )
        self._stations = stations

    def count_interval(self, commit: Commit) -> None:
        decision = commit.decision
        self._intervals.inc()
        self._cut_off.inc(decision.timed_out)
        self._late.inc(decision.committed_s > decision.deadline_s)
        allowed_s = max(decision.deadline_s - commit.opened_s, 1e-3)
        self._deadline_used.observe((decision.committed_s - commit.opened_s) / allowed_s)

    def count_requests(self, commit: Commit) -> None:
        decision = commit.decision
        for asked_s in commit.opening.rows["asked_s"][decision.station >= 0].tolist():
            self._answer.observe(decision.committed_s - asked_s)
        for reason, number in zip(*np.unique(decision.reason, return_counts=True), strict=True):
            self._outcomes.labels(Reason(reason).name).inc(int(number))

    def set_gauges(self, commit: Commit, state: Snapshot) -> None:
        decision, rows = commit.decision, state.rows
        self._pending.set(int((rows["state"] == PENDING).sum()))
        self._rounds.set(decision.rounds)
        self._gap.set(np.nan if decision.gap_bound is None else decision.gap_bound)
        reserved = np.bincount(rows["station"][rows["state"] == RESERVED], minlength=len(self._stations))
        for station, held, load_mw in zip(self._stations, reserved, decision.load_mw, strict=True):
            self._reserved.labels(station).set(held)
            self._load.labels(station).set(load_mw)
