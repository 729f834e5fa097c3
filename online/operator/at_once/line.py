"""The line of pending requests, and what the operator knows of each while it answers at once."""

import numpy as np

from online.arrays import Bools, Ints, locate
from online.operator.decision import Reason
from online.operator.ledger import Rows
from online.protocol.clock import now_s
from online.protocol.links import QUICK_RESENDS, resend_pause_s
from online.protocol.messages import NONE

_MOST_REPLIES = 2
"""After this many, an EV's last choice stands whatever the prices. More chases them further, and takes longer."""
_MOST_UNANSWERED = 8
"""After this many quotes with no reply, an EV counts as silent. More waits longer for a lost reply."""
_MOST_FRUITLESS = 8
"""After this many quotes with no request leaving the line, those behind its front are asked too. Fewer sends more
messages, and more leaves a battery idle for longer."""

_STATE = np.dtype(
    [
        ("asked_s", float),
        ("choice", np.int64),  # The EV's latest choice,
        ("quote", np.int64),  # the number of the quote under which it was made,
        ("margin", float),  # and the margin by which it is firm.
        ("replies", np.int64),
        ("unanswered", np.int64),  # The quotes sent since its last reply.
        ("left_out", np.int64),  # How often a method has left it out although a battery was free.
        ("not_before_s", float),  # When it may next be sent a quote or be put to a method.
        ("reason", np.int64),  # The last reason that was recorded for it.
    ]
)


class WaitingLine:
    """Its rows are in the order of the requests' numbers, as the ledger's are.

    With `first_choice_only`, no EV can be asked again or be sent anywhere else.
    """

    def __init__(self, stations: int, round_s: float, *, first_choice_only: bool = False) -> None:
        self.request: Ints = np.zeros(0, np.int64)
        self.state = np.zeros(0, _STATE)
        self.out_of_reach: Bools = np.zeros((0, stations), bool)
        """The stations that each EV is known not to reach."""
        self._round_s, self._first_choice_only = round_s, first_choice_only
        self._fruitless_quotes = 0

    @property
    def silent(self) -> Bools:
        silent: Bools = self.state["unanswered"] >= _MOST_UNANSWERED
        return silent

    @property
    def settled(self) -> Bools:
        """The EVs that are asked no more while their last choice has a free battery."""
        settled: Bools = self.silent | (self.state["replies"] >= _MOST_REPLIES)
        return settled

    @property
    def due(self) -> Bools:
        due: Bools = self.state["not_before_s"] <= now_s()
        return due

    @property
    def next_due_s(self) -> float:
        return float(self.state["not_before_s"][~self.due].min(initial=np.inf))

    def follow(self, pending: Rows) -> Bools:
        """Have a row for each of the ledger's pending requests and for no other, and return which rows are new."""
        if np.array_equal(pending["request"], self.request):
            return np.zeros(len(pending), bool)
        at, known = locate(self.request, pending["request"])
        if known.sum() < len(self.request):
            self._fruitless_quotes = 0
        state = np.zeros(len(pending), _STATE)
        state[["asked_s", "choice", "quote", "margin"]] = pending[["asked_s", "first_choice", "posting", "margin"]]
        out_of_reach = np.repeat(state["choice"][:, None] == NONE, self.out_of_reach.shape[1], axis=1)
        state[known], out_of_reach[known] = self.state[at[known]], self.out_of_reach[at[known]]
        self.request, self.state, self.out_of_reach = pending["request"].copy(), state, out_of_reach
        return ~known

    def front(self, available: Ints) -> Ints:
        """The oldest rows that the free batteries may serve, oldest first."""
        rows = np.flatnonzero(self._may_reach(available))
        rows = rows[np.argsort(self.state["asked_s"][rows], kind="stable")]
        claims = self._claims(available)[rows]
        # EVs that asked at the same moment are equals, so the claims ahead of the first count for them all.
        asked_s = self.state["asked_s"][rows]
        front: Ints = rows[(np.cumsum(claims) - claims)[np.searchsorted(asked_s, asked_s)] < available.sum()]
        return front

    def roll_call(self, available: Ints) -> Ints:
        """While the front takes no battery, every row that may reach a free one and has not chosen one.

        EVs that are silent or out of range are thus found together, and do not each hold up the line in turn.
        """
        if self._fruitless_quotes < _MOST_FRUITLESS:
            return np.zeros(0, np.int64)
        return np.flatnonzero(self._may_reach(available) & (available[self.state["choice"]] == 0))

    def gives_way(self, front: Ints, stands: Bools, available: Ints) -> Bools:
        """Which standing choices of the front must wait until older EVs have chosen again.

        An EV that has been waiting for a battery has the first claim on every free one that it may reach.
        """
        state = self.state[front]
        choosing = ~stands & (state["reason"] == Reason.no_stock) & self._claims(available)[front]
        if not (choosing.any() and stands.any()):
            return np.zeros(len(front), bool)
        may_take = choosing[:, None] & ~self.out_of_reach[front]
        takes = stands[:, None] & (state["choice"][:, None] == np.arange(len(available)))
        # Each row counts the rows before the first of its equals, at the station that it chose.
        older = np.searchsorted(state["asked_s"], state["asked_s"]), state["choice"]
        undecided, decided = ((rows.cumsum(axis=0) - rows)[older] for rows in (may_take, takes))
        gives_way: Bools = stands & (undecided > 0) & (undecided + decided >= available[state["choice"]])
        return gives_way

    def asked(self, rows: Ints) -> None:
        """Note that these rows were sent a quote."""
        self._fruitless_quotes += not self.silent[rows].all()
        self._pause(rows, self.state["unanswered"][rows])
        self.state["unanswered"][rows] += 1

    def hear(self, request: Ints, station: Ints, quote: int, offered: Bools) -> int:
        """Take replies to the quote in which these stations were `offered`, and return how many were of use."""
        state, (at, usable) = self.state, locate(self.request, request)
        usable[usable] = state["quote"][at[usable]] < quote
        usable &= (station == NONE) | np.isin(station, np.flatnonzero(offered))
        at, first = np.unique(at[usable], return_index=True)
        station = station[usable][first]
        self.out_of_reach[at[station == NONE]] |= offered
        state["unanswered"][at], state["not_before_s"][at] = 0, 0
        at, station = at[station != NONE], station[station != NONE]
        state["choice"][at], state["quote"][at], state["margin"][at] = station, quote, 0
        state["replies"][at] += 1
        return len(first)

    def leave_out(self, rows: Ints) -> None:
        """Note that a method has left these rows out. They are tried again after a round, then ever later."""
        self._pause(rows, QUICK_RESENDS - 1 + self.state["left_out"][rows])
        self.state["left_out"][rows] += 1

    def _may_reach(self, available: Ints) -> Bools:
        return np.asarray(((available > 0) & ~self.out_of_reach).any(axis=1))

    def _claims(self, available: Ints) -> Bools:
        """No battery is kept for an EV that is silent, or that cannot be sent to a free one.

        One that a method has left out keeps its claim for its next try, but not through the longer pauses after.
        """
        claims: Bools = ~self.silent & (self.due | (self.state["left_out"] <= 1))
        return claims & (available > 0)[self.state["choice"]] if self._first_choice_only else claims

    def _pause(self, rows: Ints, tries: Ints) -> None:
        self.state["not_before_s"][rows] = (now_s() + resend_pause_s(self._round_s, tries)).round(3)
