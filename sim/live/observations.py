"""What the parties of a live run observed, which its event log needs beside the decisions."""

import base64
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

from online.service.journal import Journal
from sim.records.log import Event


@dataclass
class IntervalObservations:
    """Requests are numbered by their place in the demand, as they are everywhere in a log."""

    steps: list[bytes] = field(default_factory=list)
    """The coordinator's steps, packed as in its journal."""
    received: list[list[Any]] = field(default_factory=list)
    """For each new request: the coordinator's number for it, the request, and when it came."""
    heard: list[list[Any]] = field(default_factory=list)
    """For each commit that an EV heard: the request, the station, the expiry, and when."""
    loaded: list[int] = field(default_factory=list)
    """The stations that were told their load in time."""
    counts: Counter[str] = field(default_factory=Counter)
    approved_mw: list[list[float]] = field(default_factory=list)

    def tape(self) -> dict[str, Any]:
        """The fields of the `messages` event. What was named and approved goes into the `decision` event."""
        steps = [base64.b64encode(step).decode() for step in self.steps]
        return {"steps": steps, "received": self.received, "heard": self.heard, "loaded": self.loaded}


@dataclass
class Observations:
    by_interval: list[IntervalObservations]
    choices: dict[int, set[tuple[int | None, int]]] = field(default_factory=lambda: defaultdict(set))
    """By request, each station that the EV named, after the interval of its reply or None for its first choice."""
    busy: set[int] = field(default_factory=set)
    """The requests that the coordinator refused because their vehicle had another one open."""

    @classmethod
    def gather(cls, journal: Journal, notes: Iterable[Event], intervals: int, interval_s: float) -> "Observations":
        """Collect them from the journal, and from the `notes` in the fleet's and the utility's logs."""
        found = cls([IntervalObservations() for _ in range(intervals)])

        def of(interval: float) -> IntervalObservations:
            return found.by_interval[min(int(interval), intervals - 1)]

        for interval, step in journal.steps():
            of(interval).steps.append(step)
        for entry in journal.requests():
            of(entry.received_s // interval_s).received.append([entry.number, int(entry.name), entry.received_s])
        for note in notes:
            match note["note"]:
                case "heard":
                    heard = [note[key] for key in ("request", "station", "expires_s", "heard_s")]
                    of(note["heard_s"] // interval_s).heard.append(heard)
                case "busy":
                    found.busy.add(note["request"])
                case "loaded":
                    of(note["interval"]).loaded.append(note["station"])
                case "counts":
                    of(note["interval"]).counts.update(note["counts"])
                case "approved" if (interval := round(note["time_s"] / interval_s)) < intervals:
                    of(interval).approved_mw.append(note["load_mw"])
                case "named":
                    for request, station in zip(note["request"], note["station"], strict=True):
                        found.choices[request].add((note["interval"], station))
        return found

    @classmethod
    def from_log(cls, events: Iterable[Event]) -> "Observations":
        """Read them back from a live run's event log."""
        found = cls([])
        for event in events:
            if event["event"] in ("decision", "answer"):
                pairs = zip(event["request"], event["station"], strict=True)
                sent = [request for request, station in pairs if station >= 0]
                for request, named in zip(sent, event["named"], strict=True):
                    found.choices[request].update((event["interval"], station) for station in named)
            if event["event"] == "decision":
                found.by_interval.append(seen := IntervalObservations())
                seen.approved_mw += [event["approved_mw"]] if event["approved_mw"] else []
            elif event["event"] == "outcomes":
                found.busy.update(compress(event["request"], [why == "busy" for why in event["outcome"]]))
            elif event["event"] == "messages":
                seen = found.by_interval[event["interval"]]
                seen.steps = [base64.b64decode(step) for step in event["steps"]]
                seen.received, seen.heard, seen.loaded = event["received"], event["heard"], event["loaded"]
                seen.counts.update({k: n for k, n in event["counts"].items() if k in _OF_THE_NETWORK})
        return found

    def named(self, request: int, first: int, last: int) -> list[int]:
        """The stations that the EV named in its request, or in the intervals from `first` to `last`."""
        return sorted({j for k, j in self.choices[request] if j >= 0 and (k is None or first <= k <= last)})


_OF_THE_NETWORK = ("sent", "lost", "duplicated")
