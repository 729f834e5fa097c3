"""The line of pending requests, and what the operator knows of each while it answers at once."""

import numpy as np

from online.arrays import Bools, Ints, locate
from online.operator.ledger import Rows
from online.protocol.messages import NONE

_STATE = np.dtype(
    [
        ("choice", np.int64),
        ("quote", np.int64),
        ("margin", float),
        ("replies", np.int64),
        ("unanswered", np.int64),
        ("not_before_s", float),
        ("set_aside", np.int64),
        ("reason", np.int64),
    ]
)
"""`choice` is the EV's latest, made under the quote with that number and firm by `margin`. It has given `replies`
to new quotes, and left the last `unanswered` ones open. It is not asked or tried again before `not_before_s`, and a
method has left it out `set_aside` times. `reason` is the last one recorded for it."""


class WaitingLine:
    """Its rows are in the ledger's order, which is that of the requests' numbers."""

    def __init__(self, stations: int) -> None:
        self.request: Ints = np.zeros(0, np.int64)
        self.state = np.zeros(0, _STATE)
        self.out_of_reach: Bools = np.zeros((0, stations), bool)
        """The stations that each EV has shown that it cannot reach."""

    def follow(self, pending: Rows) -> Bools:
        """Have a row for each of the ledger's pending requests and for no other, and return which rows are new."""
        if np.array_equal(pending["request"], self.request):
            return np.zeros(len(pending), bool)
        at, known = locate(self.request, pending["request"])
        state, out_of_reach = (
            np.zeros(len(pending), _STATE),
            np.zeros((len(pending), self.out_of_reach.shape[1]), bool),
        )
        state["choice"], state["quote"], state["margin"] = (
            pending["first_choice"],
            pending["posting"],
            pending["margin"],
        )
        state[known], out_of_reach[known] = self.state[at[known]], self.out_of_reach[at[known]]
        self.request, self.state, self.out_of_reach = pending["request"].copy(), state, out_of_reach
        return ~known

    def hear(self, request: Ints, station: Ints, quote: int, offered: Bools) -> int:
        """Take replies to the quote in which these stations were `offered`, and return how many were of use."""
        at, known = locate(self.request, request)
        known[known] = self.state["quote"][at[known]] < quote
        known &= (station == NONE) | (
            (station >= 0) & offered.take(station, mode="clip") & (station < len(offered))
        )
        at, first = np.unique(at[known], return_index=True)
        state, station = self.state, station[known][first]
        self.out_of_reach[at[station == NONE]] |= offered
        state["unanswered"][at], state["not_before_s"][at] = 0, 0
        at, station = at[station != NONE], station[station != NONE]
        state["choice"][at], state["quote"][at], state["margin"][at] = station, quote, 0
        state["replies"][at] += 1
        return len(first)
