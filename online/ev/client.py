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

import numpy as np

from online.arrays import Bools, Floats, Ints, locate
from online.ev.choice import Drivers
from online.ev.travel import TravelModel
from online.protocol.links import resend_pause_s
from online.protocol.messages import FLAT, Posting, Requests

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
    ]
)


class EvClients:
    """EVs are addressed by row. With `disclose`, requests carry travel costs, for a method that sees positions."""

    def __init__(
        self, travel: TravelModel, cost_per_km: float, patience_s: float, *, disclose: bool = False
    ) -> None:
        self.request: Ints = np.zeros(0, np.int64)
        """The request of each row, in rising order."""
        self._travel, self._cost_per_km, self._patience_s = travel, cost_per_km, patience_s
        self.resend_s, self._disclose = RESEND_S, disclose
        self._state = np.zeros(0, _STATE)
        self._drivers = Drivers(travel.distance_km(np.zeros((0, 2))))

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
        drivers = Drivers.at(self._travel.distance_km(xy_km), range_km, self._cost_per_km)
        new, rows = np.zeros(len(request), _STATE), np.arange(len(request))
        new["xy_km"], new["posting"] = xy_km, FLAT
        new["first_choice"] = drivers.choose(rows, np.zeros(drivers.travel_cost.shape[1]))
        new["asked_ms"] = new["next_try_ms"] = (1000 * asked_s).round()
        new["asks_until_ms"] = new["asked_ms"] + np.floor(1000 * self._patience_s + 1e-6)
        new["leaves_s"] = asked_s + self._patience_s
        rows += len(self.request)
        if len(self.request):
            drivers = Drivers(np.vstack([self._drivers.travel_cost, drivers.travel_cost]))
        self.request, self._drivers = np.concatenate([self.request, request]), drivers
        self._state = np.concatenate([self._state, new])
        return rows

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
        travel_cost = self._drivers.travel_cost[rows] if self._disclose else None
        return Requests(self.request[rows], asked_s, asked_s + self._patience_s, *choice, travel_cost)

    def hear_posting(self, rows: Ints, posting: Posting) -> None:
        """Make the first choice under these prices. This is for EVs that have not yet sent their request."""
        self._state["posting"][rows] = posting.interval
        self._state["first_choice"][rows] = self._drivers.choose(rows, posting.price)
        self._state["margin"][rows] = self._drivers.margin(rows, posting.price, posting.margin)

    def hear_receipt(self, rows: Ints, heard_ms: Ints | int) -> None:
        np.minimum.at(self._state["asks_until_ms"], rows, heard_ms - 1.0)

    def hear_prices(self, rows: Ints, price: Floats, may_wait: Bools, wait_price: float) -> Ints:
        """Each EV's reply: a station, `WAIT` or `NONE`."""
        return self._drivers.choose(rows, price, may_wait if may_wait.any() else None, wait_price)

    def hear_commit(self, rows: Ints, station: Ints, expires_s: Floats, heard_s: Floats | float) -> Bools:
        """Whether each EV acknowledges. One that does not is asked again once the hold has expired."""
        state = self._state
        in_time = heard_s + self._travel.trip(state["xy_km"][rows], station)[1] < expires_s
        accepted: Bools = in_time | (state["accepted_until_s"][rows] == expires_s)
        state["accepted_until_s"][rows[accepted]] = expires_s[accepted]
        np.maximum.at(state["leaves_s"], rows, expires_s)
        return accepted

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
