"""The EV's end of the protocol: one state machine with no I/O, for any number of EVs at once.

    In state    On                          The EV                                                Then it is
    asking      its next try being due      sends its request, until its patience ends            asking
    asking      a receipt                                                                         waiting
    any         prices                      replies with its best response                        as before
    any         a commit                    acknowledges it, if it can arrive before the expiry   as before
    any         a new connection            starts its tries again                                asking
    any         being told "closed"                                                               done

The state is kept as the times at which things were heard, in whole milliseconds. So the caller may report what an
EV will hear ahead of time, as the simulator does, and the EV still acts only on what it has heard by then.
"""

from dataclasses import dataclass, replace

import numpy as np

from online.arrays import Bools, Floats, Ints, locate
from online.ev.choice import Drivers
from online.ev.travel import TravelModel
from online.protocol.links import resend_pause_s
from online.protocol.messages import FLAT, Acks, Commits, Posting, Prices, Queues, Requests

RESEND_S = 0.5
"""The pause between an EV's first tries to get its request through."""

_STATE = np.dtype(
    [
        ("xy_km", float, 2),
        ("asked_ms", np.int64),
        ("posting", np.int64),
        ("first_choice", np.int64),
        ("margin", float),
        ("tries", np.int64),
        ("next_try_ms", np.int64),
        ("asks_until_ms", float),
        ("leaves_s", float),
        ("accepted_until_s", float),
        ("arrives_s", float),
    ]
)


@dataclass(frozen=True)
class FleetTerms:
    """What all the EVs of a fleet have in common."""

    travel: TravelModel
    cost_per_km: float
    patience_s: float
    time_cost_per_s: float = 0.0
    states_arrival: bool = False
    """Whether an acknowledgement says when the EV will arrive. Its arrival would show that anyway."""


class EvClients:
    """EVs are addressed by row. With `disclose`, requests carry travel costs, for a method that sees positions."""

    def __init__(self, terms: FleetTerms, *, disclose: bool = False) -> None:
        self.request: Ints = np.zeros(0, np.int64)
        """The request of each row, in rising order."""
        self.resend_s, self._terms, self._disclose = RESEND_S, terms, disclose
        self._state = np.zeros(0, _STATE)
        self._drivers = Drivers(terms.travel.distance_km(np.zeros((0, 2))))

    @property
    def first_choice(self) -> Ints:
        return self._state["first_choice"]

    @property
    def leaves_s(self) -> Floats:
        """When each EV is done with its request: at the end of its patience, or of its hold if that is later."""
        return self._state["leaves_s"]

    @property
    def next_try_s(self) -> float:
        """When the next request is due to be sent. It is infinite if no EV is asking."""
        return float((self._state["next_try_ms"][self._asking] / 1000).min(initial=np.inf))

    @property
    def _asking(self) -> Bools:
        asking: Bools = self._state["next_try_ms"] <= self._state["asks_until_ms"]
        return asking

    def add(self, request: Ints, asked_s: Floats, xy_km: Floats, range_km: Floats) -> Ints:
        """Add EVs that start asking at `asked_s`, and return their rows. They take every price to be zero."""
        drivers = self._drivers_at(xy_km, range_km)
        new, rows = np.zeros(len(request), _STATE), np.arange(len(request))
        new["xy_km"], new["posting"] = xy_km, FLAT
        new["first_choice"] = drivers.choose(rows, np.zeros(drivers.travel_cost.shape[1]))
        new["asked_ms"] = new["next_try_ms"] = (1000 * asked_s).round()
        new["asks_until_ms"] = new["asked_ms"] + np.floor(1000 * self._terms.patience_s + 1e-6)
        new["leaves_s"] = asked_s + self._terms.patience_s
        rows += len(self.request)
        if len(self.request):
            drivers = Drivers(np.vstack([self._drivers.travel_cost, drivers.travel_cost]))
        self.request, self._drivers = np.concatenate([self.request, request]), drivers
        self._state = np.concatenate([self._state, new])
        return rows

    def move(self, rows: Ints, xy_km: Floats, range_km: Floats) -> None:
        """From now on these EVs answer from a new position."""
        self._state["xy_km"][rows] = xy_km
        self._drivers.travel_cost[rows] = self._drivers_at(xy_km, range_km).travel_cost

    def keep(self, stay: Bools) -> None:
        """Forget the other rows."""
        self.request, self._state = self.request[stay], self._state[stay]
        self._drivers = Drivers(self._drivers.travel_cost[stay])

    def rows_of(self, request: Ints) -> tuple[Ints, Bools]:
        """The row of each request, and whether it has one."""
        return locate(self.request, request)

    def due(self, now_ms: int) -> tuple[Ints, Ints]:
        """The rows whose next try is due by now, and when it is due. Each of these tries then counts as made."""
        state = self._state
        rows = np.flatnonzero(self._asking & (state["next_try_ms"] <= now_ms))
        sent_ms = state["next_try_ms"][rows]
        pause_s = resend_pause_s(self.resend_s, state["tries"][rows])
        state["next_try_ms"][rows] += (1000 * pause_s).astype(np.int64)
        state["tries"][rows] += 1
        return rows, sent_ms

    def requests(self, rows: Ints) -> Requests:
        state = self._state
        asked_s = state["asked_ms"][rows] / 1000
        choice = state["posting"][rows], state["first_choice"][rows], state["margin"][rows]
        requests = Requests(self.request[rows], asked_s, asked_s + self._terms.patience_s, *choice)
        if not self._disclose:
            return requests
        drive_s = self._terms.travel.drive_s(state["xy_km"][rows])
        return replace(requests, travel_cost=self._drivers.travel_cost[rows], drive_s=drive_s)

    def hear_posting(self, rows: Ints, posting: Posting) -> None:
        """Make the first choice under these prices. This is for EVs that have not yet sent their request."""
        price = self._with_wait(rows, posting.price, posting.queues, self._state["asked_ms"][rows] / 1000)
        self._state["posting"][rows] = posting.number
        self._state["first_choice"][rows] = self._drivers.choose(rows, price)
        self._state["margin"][rows] = self._drivers.margin(rows, price, posting.margin)

    def hear_receipt(self, rows: Ints, heard_ms: Ints | int) -> None:
        np.minimum.at(self._state["asks_until_ms"], rows, heard_ms - 1.0)

    def hear_prices(self, rows: Ints, prices: Prices, may_wait: Bools, heard_s: Floats | float) -> Ints:
        """Each EV's reply: a station, `WAIT` or `NONE`."""
        price = self._with_wait(rows, prices.price, prices.queues, heard_s)
        return self._drivers.choose(rows, price, may_wait if may_wait.any() else None, prices.wait_price)

    def hear_commits(self, rows: Ints, commits: Commits, heard_s: Floats | float) -> tuple[Bools, Acks]:
        """Which EVs acknowledge, and how. One that does not is asked again once the hold has expired."""
        state, expires_s = self._state, commits.expires_s
        arrives_s = heard_s + self._terms.travel.trip(state["xy_km"][rows], commits.station)[1]
        first = (arrives_s < expires_s) & (state["accepted_until_s"][rows] != expires_s)
        first &= np.isfinite(self._drivers.travel_cost[rows, commits.station])  # It may have moved out of range.
        state["accepted_until_s"][rows[first]], state["arrives_s"][rows[first]] = (
            expires_s[first],
            arrives_s[first],
        )
        np.maximum.at(state["leaves_s"], rows, expires_s)
        accepted = state["accepted_until_s"][rows] == expires_s
        stated_s = state["arrives_s"][rows[accepted]].round() if self._terms.states_arrival else None
        return accepted, Acks(commits.request[accepted], expires_s[accepted], stated_s)

    def hear_closed(self, rows: Ints, now_ms: int) -> None:
        self.hear_receipt(rows, now_ms)
        self._state["leaves_s"][rows] = now_ms / 1000

    def start_late(self, rows: Ints, now_ms: int) -> None:
        """Time the tries of EVs that have not yet asked from now, so that none makes up for those it missed."""
        self._state["next_try_ms"][rows] = now_ms

    def reconnect(self, rows: Ints, now_ms: int) -> None:
        """Ask again, since that is what directs a request's messages to the new connection."""
        state, rows = self._state, rows[~self._asking[rows]]
        state["tries"][rows], state["next_try_ms"][rows] = 0, now_ms
        state["asks_until_ms"][rows] = 1000 * state["leaves_s"][rows]

    def _drivers_at(self, xy_km: Floats, range_km: Floats) -> Drivers:
        drivers = Drivers.at(self._terms.travel.distance_km(xy_km), range_km, self._terms.cost_per_km)
        if time_cost_per_s := self._terms.time_cost_per_s:
            return Drivers(drivers.travel_cost + time_cost_per_s * self._terms.travel.drive_s(xy_km))
        return drivers

    def _with_wait(self, rows: Ints, price: Floats, queues: Queues | None, leaves_s: Floats | float) -> Floats:
        """The prices, plus the cost of the wait that each EV would meet if it set out at `leaves_s`."""
        if queues is None or not len(queues.station):
            return price
        arrives_s = np.reshape(leaves_s, (-1, 1)) + self._terms.travel.drive_s(self._state["xy_km"][rows])
        return price + self._terms.time_cost_per_s * queues.wait_s(arrives_s)
