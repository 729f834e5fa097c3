"""The operator's book of requests and reservations.

A request is pending, reserved or closed. A reservation ends when the EV turns up, or when it expires. An
expired one that was never acknowledged goes back to pending: the EV may simply not have heard.
"""

from collections import Counter

import numpy as np

from online.arrays import Floats, Ints, locate
from online.protocol.messages import NONE, Acks, Commits, Requests

PENDING, RESERVED, CLOSED = 0, 1, 2

ROW = np.dtype(
    [
        ("request", np.int64),
        ("asked_s", float),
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


class Ledger:
    def __init__(self, stations: int) -> None:
        self.rows = np.zeros(0, ROW)
        """Sorted by request. A closed row stays until its EV would have given up, to catch duplicates."""
        self.travel_cost: Floats | None = None
        self.ignored: Counter[str] = Counter()
        self._stations = stations

    def receive(self, requests: Requests) -> None:
        first = np.unique(requests.request, return_index=True)[1]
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
        self.rows = np.concatenate([self.rows, new])
        if requests.travel_cost is not None:
            known = [] if self.travel_cost is None else [self.travel_cost]
            self.travel_cost = np.vstack([*known, requests.travel_cost[first]])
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

    def reconcile(self, arrived: Ints, now_s: float) -> Ints:
        """Close the reservations of EVs that have turned up, and release the expired ones, which it returns."""
        rows = self.rows
        at, known = locate(rows["request"], arrived)
        rows["state"][at[known]] = CLOSED
        expired = (rows["state"] == RESERVED) & (rows["expires_s"] < now_s)
        rows["state"][expired] = np.where(rows["acked"][expired], CLOSED, PENDING)
        released: Ints = rows["request"][expired]
        self._keep(np.flatnonzero((rows["state"] == RESERVED) | (rows["gives_up_s"] >= now_s)))
        return released

    def pending(self, until_s: float) -> Ints:
        """The rows of the requests that will still be waiting then."""
        return np.flatnonzero((self.rows["state"] == PENDING) & (self.rows["gives_up_s"] >= until_s))

    def reserved(self) -> Ints:
        return np.bincount(self.rows["station"][self.rows["state"] == RESERVED], minlength=self._stations)

    def reserve(self, request: Ints, station: Ints, expires_s: float) -> None:
        at = self._pending_rows(request)
        for name, value in (
            ("state", RESERVED),
            ("station", station),
            ("expires_s", expires_s),
            ("acked", False),
        ):
            self.rows[name][at] = value

    def close(self, request: Ints) -> None:
        self.rows["state"][self._pending_rows(request)] = CLOSED

    def unacknowledged(self, now_s: float) -> Commits:
        rows = self.rows[(self.rows["state"] == RESERVED) & ~self.rows["acked"] & (self.rows["expires_s"] > now_s)]
        return Commits(rows["request"], rows["station"], rows["expires_s"])

    def _pending_rows(self, request: Ints) -> Ints:
        at, known = locate(self.rows["request"], request)
        if not known.all() or (self.rows["state"][at] != PENDING).any() or len(np.unique(at)) < len(at):
            raise RuntimeError("only a pending request can be committed or closed, and only once")
        return at

    def _keep(self, rows: Ints) -> None:
        self.rows = self.rows[rows]
        if self.travel_cost is not None:
            self.travel_cost = self.travel_cost[rows]
