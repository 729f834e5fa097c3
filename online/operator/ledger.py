"""The operator's record of requests and reservations.

A request is pending, reserved or closed. A reservation ends when the EV turns up, or when it expires. An
expired one that was never acknowledged goes back to pending: the EV may simply not have heard.
"""

from collections import Counter
from typing import Annotated, Any, TypeAlias

import numpy as np

from online.arrays import Bools, Floats, FromJson, Ints, locate
from online.operator.intake import places_s
from online.protocol.messages import NONE, Acks, Commits, Requests, StationReport

PENDING, RESERVED, CLOSED = 0, 1, 2

ROW = np.dtype(
    [
        ("request", np.int64),
        ("asked_s", float),  # Its place in line, which is not always the time that the EV stated.
        ("gives_up_s", float),
        ("posting", np.int64),
        ("first_choice", np.int64),
        ("margin", float),
        ("state", np.int64),
        ("station", np.int64),
        ("expires_s", float),
        ("acked", bool),
    ]
)


def _from_columns(columns: dict[str, Any]) -> np.ndarray:
    rows = np.zeros(len(columns["request"]), ROW)
    for name in ROW.names or ():
        rows[name] = columns[name]
    return rows


Rows: TypeAlias = Annotated[np.ndarray, FromJson(_from_columns)]
"""A record array of type `ROW`, with one row for each request."""


class Ledger:
    def __init__(self, stations: int) -> None:
        self.rows: Rows = np.zeros(0, ROW)
        """Sorted by request. A closed row stays until its EV would have given up, to catch duplicates."""
        self.disclosed: Floats | None = None
        """If the method sees positions, each row's travel costs and then its drive times, by station."""
        self.ignored: Counter[str] = Counter()
        """How many messages were of no use, by reason."""
        self._stations = stations

    def receive(self, requests: Requests) -> None:
        """Enter the first copy of each new request as pending. They must be in order of arrival."""
        first = np.sort(np.unique(requests.request, return_index=True)[1])
        first = first[~locate(self.rows["request"], requests.request[first])[1]]
        self.ignored["duplicate"] += len(requests.request) - len(first)
        valid = (requests.station[first] >= NONE) & (requests.station[first] < self._stations)
        self.ignored["malformed"] += int((~valid).sum())
        first = first[valid]
        if not len(first):
            return
        new = np.zeros(len(first), ROW)
        for name in ("request", "asked_s", "gives_up_s", "posting", "margin"):
            new[name] = getattr(requests, name)[first]
        new["first_choice"] = requests.station[first]
        if requests.received_s is not None:
            last_place_s = float(self.rows["asked_s"].max(initial=-np.inf))
            new["asked_s"] = places_s(new["asked_s"], requests.received_s[first], last_place_s)
        self.rows = np.concatenate([self.rows, new])
        if requests.travel_cost is not None and requests.drive_s is not None:
            known = [] if self.disclosed is None else [self.disclosed]
            self.disclosed = np.concatenate([*known, np.stack([requests.travel_cost, requests.drive_s], 1)[first]])
        self._keep(np.argsort(self.rows["request"], kind="stable"))

    def acknowledge(self, acks: Acks) -> None:
        at, known = locate(self.rows["request"], acks.request)
        self.ignored["unknown"] += int((~known).sum())
        at, expires_s = at[known], acks.expires_s[known]
        current = self.rows["expires_s"][at] == expires_s
        self.ignored["stale"] += int((~current).sum())
        fresh = np.unique(at[current & ~self.rows["acked"][at]])
        self.ignored["duplicate"] += int(current.sum()) - len(fresh)
        self.rows["acked"][fresh] = True

    def holds(self, request: Ints, station: Ints) -> Bools:
        """Whether each request has a reservation at its own entry of `station`."""
        at, held = locate(self.rows["request"], request)
        rows = self.rows[at[held]]
        held[held] = (rows["state"] == RESERVED) & (rows["station"] == station[held])
        return held

    def reconcile(self, arrived: Ints, now_s: float, silent: Bools | None = None) -> Ints:
        """Close the reservations of EVs that have arrived, release those that have expired, and return these.

        At a `silent` station an EV may have swapped unseen, so its request does not go back to pending.
        """
        rows = self.rows
        at, known = locate(rows["request"], arrived)
        rows["state"][at[known]] = CLOSED
        expired = (rows["state"] == RESERVED) & (rows["expires_s"] < now_s)
        over = rows["acked"] if silent is None else rows["acked"] | silent[rows["station"]]
        rows["state"][expired] = np.where(over[expired], CLOSED, PENDING)
        released: Ints = rows["request"][expired]
        self._keep(np.flatnonzero((rows["state"] == RESERVED) | (rows["gives_up_s"] >= now_s)))
        return released

    def pending(self, until_s: float) -> Ints:
        """The rows of the requests that will still be waiting at `until_s`."""
        return np.flatnonzero((self.rows["state"] == PENDING) & (self.rows["gives_up_s"] >= until_s))

    def reserved(self) -> Ints:
        """How many batteries are held at each station."""
        return np.bincount(self.rows["station"][self.rows["state"] == RESERVED], minlength=self._stations)

    def available(self, report: StationReport) -> Ints:
        """The full batteries that are not reserved, at each station in service."""
        available: Ints = np.maximum(report.full - self.reserved(), 0) * report.in_service
        return available

    def next_expiry_s(self) -> float:
        return float(self.rows["expires_s"][self.rows["state"] == RESERVED].min(initial=np.inf))

    def reserve(self, request: Ints, station: Ints, expires_s: float) -> None:
        at, rows = self._pending_rows(request), self.rows
        rows["state"][at], rows["station"][at] = RESERVED, station
        rows["expires_s"][at], rows["acked"][at] = expires_s, False

    def close(self, request: Ints) -> None:
        self.rows["state"][self._pending_rows(request)] = CLOSED

    def unacknowledged(self, now_s: float) -> Commits:
        """The commits that must be sent again."""
        rows = self.rows[(self.rows["state"] == RESERVED) & ~self.rows["acked"] & (self.rows["expires_s"] > now_s)]
        return Commits(rows["request"], rows["station"], rows["expires_s"])

    def _pending_rows(self, request: Ints) -> Ints:
        at, known = locate(self.rows["request"], request)
        if not known.all() or (self.rows["state"][at] != PENDING).any() or len(np.unique(at)) < len(at):
            raise RuntimeError("only a pending request can be committed or closed, and only once")
        return at

    def _keep(self, rows: Ints) -> None:
        self.rows = self.rows[rows]
        if self.disclosed is not None:
            self.disclosed = self.disclosed[rows]
