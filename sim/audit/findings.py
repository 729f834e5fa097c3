"""The checks of an audit, and the violations and notes that it reports."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

FORMAT = 1
MAX_LISTED_PER_CHECK = 200
"""Further violations are only counted."""

CHECKS = {
    "overbooking": "no station promises a battery that it does not have",
    "batteries": "every station keeps its number of batteries, and reports them truly",
    "energy": "stored energy changes by what was charged, less what was swapped out",
    "reservation": "a battery is held until its EV comes or the hold expires, and no longer",
    "double_commit": "a request is committed at most once at a time",
    "outcome": "a request ends in exactly one outcome, which fits its commits",
    "patience": "a request is committed only while its EV waits, and is not dropped sooner",
    "range": "no EV is sent out of its range",
    "named": "an EV that keeps its position private is sent only to a station that it named",
    "verified": "a committed load covers the batteries, and any utility has verified it",
    "voltage": "a verified load keeps the feeder within its limits",
    "connection": "no station is committed, or draws, more than its connection allows",
    "bill": "the bill follows from the meters and the tariff",
    "deadline": "every interval and every answer commits, by its deadline",
    "records": "the log agrees with the inputs, and the tables and the summary with the log",
}


@dataclass(frozen=True)
class Violation:
    check: str
    text: str
    line: int
    """The line of the event log at which the violation showed."""
    interval: int | None = None
    request: str | None = None
    station: str | None = None

    def __str__(self) -> str:
        places = {"interval": self.interval, "request": self.request, "station": self.station}
        where = ", ".join(f"{name} {value}" for name, value in places.items() if value is not None)
        return f"{self.check}: {where}: {self.text}" if where else f"{self.check}: {self.text}"


@dataclass(frozen=True)
class Audit:
    violations: tuple[Violation, ...]
    counts: dict[str, int]
    """How many violations there are, for each check that has any."""
    finished: bool
    intervals: int
    requests: int
    commits: int
    power_flows: int
    notes: tuple[str, ...]
    """What could not be checked, and why."""
    not_applicable: tuple[str, ...] = ()
    """The checks for which the scenario has nothing to check."""

    @property
    def clean(self) -> bool:
        return not self.violations

    def document(self) -> dict[str, Any]:
        return {"format": FORMAT, "clean": self.clean, **asdict(self)}


class Findings:
    """Collects violations: call it to add one. Requests and stations are given by number, and reported by id."""

    def __init__(self, station_ids: Sequence[str]) -> None:
        self.violations: list[Violation] = []
        self.counts: Counter[str] = Counter()
        self.notes: list[str] = []
        self.request_ids: list[str] = []
        self.line = 1
        self._station_ids = station_ids

    def __call__(
        self, check: str, text: str, interval: int | None, request: int | None = None, station: int | None = None
    ) -> None:
        self.counts[check] += 1
        if self.counts[check] <= MAX_LISTED_PER_CHECK:
            names = _name(self.request_ids, request), _name(self._station_ids, station)
            self.violations.append(Violation(check, text, self.line, interval, *names))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def _name(ids: Sequence[str], number: int | None) -> str | None:
    if number is None:
        return None
    return ids[number] if 0 <= number < len(ids) else f"number {number}"
