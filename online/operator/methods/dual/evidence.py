"""What the EVs' answers prove about their travel costs.

An EV that chose station j at prices q has c_j + q_j <= c_k + q_k for every k, so

    c_j - c_k <= q_k - q_j.

We keep the least such ceiling for each EV, each station j that it has named, and each k. A late reply is as
good as a prompt one, since it is an exact answer to its own prices. Waiting is one more column, the last, at a
travel cost of zero. A station out of range has an infinite cost, which breaks none of these inequalities.

An EV may have moved, or its client may be wrong. Then its answers can contradict each other: the ceilings around
some cycle of stations add up to less than zero, so that no travel costs meet them all. Such an EV is marked, which
voids the certificate, and only its newest answer is kept to steer the prices by.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.operator.methods.dual.hazard import Hazard
from online.operator.reach import out_of_range
from online.operator.session import Answers, Batch
from online.protocol.messages import NONE, WAIT


@dataclass(frozen=True)
class EvGroup:
    """EVs that have named about as many columns each, so that one array operation can treat them all.

    Each has the same number of slots, one for each column that it has named. Spare slots repeat a column.
    """

    at: Ints
    """The EVs' positions among those passed to `Evidence.groups`."""
    row: Ints
    """Slot by EV: the row of `Evidence.ceiling`."""
    column: Ints
    """Slot by EV: the column named."""


def tightened(ceiling: Floats) -> Floats:
    """Floyd-Warshall on the first two axes: c_s - c_t is at most (c_s - c_via) + (c_via - c_t)."""
    for via in range(len(ceiling) if len(ceiling) > 2 else 0):
        ceiling = np.minimum(ceiling, ceiling[:, via, None] + ceiling[None, via])
    return ceiling


class Evidence:
    """`ceiling` has one row for each pair of an EV and a column that it has named. The first `rows` are in use."""

    def __init__(self, batch: Batch) -> None:
        evs, self.stations = len(batch.priority), len(batch.stock)
        self.spacing, self._extra_cost_bound = batch.spacing, batch.extra_cost_bound
        self.hazard = Hazard(batch.spacing, batch.cost_per_km)
        self.offers = np.column_stack([batch.postings, np.full(len(batch.postings), np.inf)])
        """Every price vector that an EV may have answered, oldest first."""
        self.choice, self.offer = batch.first_choice.copy(), batch.posting.copy()
        """Each EV's newest choice of column, and the offer that it answered."""
        self.named = np.zeros(evs, np.int64)
        """How many columns each EV has named."""
        self.ruled_out = np.zeros((evs, self.stations), bool)
        """EV by station: the EV has answered that it reaches no open station, while this one was open."""
        self.unreachable = np.zeros((evs, self.stations), bool)
        """`ruled_out`, and what `out_of_range` infers. A proven bound never rests on the inference."""
        self.contradicted = np.zeros(evs, bool)
        """The EVs whose answers no fixed travel costs can explain."""
        self._replied = np.zeros(evs, bool)
        self.rows = 0
        self.ceiling: Floats = np.empty((2 * evs, self.stations + 1))
        self.row_ev, self.row_column = np.empty(2 * evs, np.int64), np.empty(2 * evs, np.int64)
        self._row_of = np.full((evs, self.stations + 1), -1, np.int32)
        self._slots = np.zeros((evs, 4), np.int64)
        self._rounds: dict[int, tuple[int, Bools | None]] = {}
        self._name(np.arange(evs), batch.first_choice)
        for offer in np.flatnonzero(~np.isnan(self.offers[:, 0])).tolist():
            heard = np.flatnonzero(batch.posting == offer)
            self._learn(heard, batch.first_choice[heard], offer)
        if batch.margin.any():
            self.ceiling[:evs] -= batch.margin[:, None]
            self.ceiling[np.arange(evs), batch.first_choice] = 0

    def add_prices(self, round_: int, price: Floats, may_wait: Bools | None = None, wait_price: float = 0) -> None:
        """Record a round's prices as two offers: for the EVs that may not wait, and for those that may."""
        self._rounds[round_] = len(self.offers), may_wait
        self.offers = np.vstack([self.offers, np.append(price, np.inf), np.append(price, wait_price)])

    def add_answers(self, answers: Answers) -> None:
        for number in np.flatnonzero(np.bincount(answers.round)).tolist():
            offer, may_wait = self._rounds[number]
            ev, station = answers.ev[answers.round == number], answers.station[answers.round == number]
            is_open = np.isfinite(self.offers[offer, :-1])
            if len(stranded := ev[station == NONE]):
                self.ruled_out[stranded] |= is_open
                self.unreachable[stranded] |= is_open
            waits = np.zeros(len(ev), bool) if may_wait is None else may_wait[ev]
            column = np.where(station == WAIT, self.stations, station)
            # A choice of something that was not on offer proves nothing.
            valid = (station != NONE) & np.where(station == WAIT, waits, is_open[np.maximum(station, 0)])
            self.contradicted[ev[~valid & (station != NONE)]] = True
            self._name(ev[valid], column[valid])
            self._learn(ev[valid & ~waits], column[valid & ~waits], offer)
            self._learn(ev[valid & waits], column[valid & waits], offer + 1)
        self.hazard.update()
        heard = np.zeros(len(self.named), bool)
        heard[answers.ev] = self._replied[answers.ev] = True
        if len(evs := self._contradicting(np.flatnonzero(heard))):
            self.contradicted[evs] = True
            self._keep_newest_answer(evs)

    @property
    def responsive(self) -> Bools:
        """The EVs that have replied in some round, and have not contradicted themselves."""
        return self._replied & ~self.contradicted

    def has_named(self, evs: Ints) -> Bools:
        """EV by station: whether the EV has ever chosen the station."""
        return self._row_of[evs, :-1] >= 0

    def groups(self, evs: Ints) -> Iterator[EvGroup]:
        """Group the EVs by how many columns they have named: 1, 2, up to 4, up to 8, and so on."""
        named, low = self.named[evs], 0
        while low < named.max(initial=0):
            high = max(1, 2 * low)
            if len(at := np.flatnonzero((named > low) & (named <= high))):
                slot = np.arange(named[at].max())[:, None]
                row = self._slots[evs[at], slot % named[at]]
                yield EvGroup(at, row, self.row_column[row])
            low = high

    def between_named(self, group: EvGroup, prior: Floats | None = None) -> Floats:
        """[s, t, EV]: a ceiling on the cost of slot s less that of slot t, tightened through the other slots.

        `prior[j, k]` is a further ceiling on c_j - c_k that is believed rather than proved.
        """
        ceiling: Floats = self.ceiling[group.row[:, None], group.column[None, :]]
        if prior is not None:
            ceiling = np.minimum(ceiling, prior[group.column[:, None], group.column[None, :]])
        return tightened(ceiling)

    def ceilings(self, evs: Ints, column: Ints) -> Floats:
        """EV by column: the most by which the travel to its own `column` can exceed the travel to each other."""
        found = np.empty((len(evs), self.stations + 1))
        for group in self.groups(evs):
            chosen, each = column[group.at], np.arange(len(group.at))
            slot = (group.column == chosen).argmax(axis=0)
            ceiling = self.ceiling[group.row[slot, each]]
            if len(group.row) > 1:
                for via, to_via in enumerate(self.between_named(group)[slot, :, each].T):
                    np.minimum(ceiling, self.ceiling[group.row[via]] + to_via[:, None], out=ceiling)
            # All that is known of an EV that never chose to wait is that waiting takes no travel.
            ceiling[group.column[slot, each] != chosen] = 0
            found[group.at] = ceiling
        if self.ruled_out.any():
            found[:, :-1][self.ruled_out[evs]] = -np.inf
        return found

    def _contradicting(self, evs: Ints) -> Ints:
        """Those of these EVs with a negative cycle, or that have both named a station and ruled it out."""
        found = np.zeros(len(evs), bool)
        if self.ruled_out.any():
            found |= (self.ruled_out[evs] & self.has_named(evs)).any(axis=1)
        rounding = 1e-9 * np.abs(self.offers[np.isfinite(self.offers)]).max(initial=0)
        several = np.flatnonzero(self.named[evs] > 1)
        for group in self.groups(evs[several]):
            ceiling = self.between_named(group)
            found[several[group.at]] |= (ceiling + ceiling.transpose(1, 0, 2)).min(axis=(0, 1)) < -rounding
        return evs[found]

    def _keep_newest_answer(self, evs: Ints) -> None:
        """Forget all else that these EVs have said, but for which stations they have named."""
        self._clear(np.flatnonzero(np.isin(self.row_ev[: self.rows], evs)))
        self.ruled_out[evs] = self.unreachable[evs] = False
        for offer in np.unique(self.offer[evs]).tolist():
            if not np.isnan(self.offers[offer, 0]):
                heard = evs[self.offer[evs] == offer]
                self._learn(heard, self.choice[heard], offer)

    def _clear(self, row: Ints) -> None:
        """Leave in these rows only what needs no answer: that waiting takes less travel than any station."""
        column = self.row_column[row]
        self.ceiling[row] = np.where(column == self.stations, 0, np.inf)[:, None]
        self.ceiling[row, column] = 0

    def _name(self, ev: Ints, column: Ints) -> None:
        """Start a row for each EV that names its column for the first time."""
        new = self._row_of[ev, column] < 0
        if not new.any():
            return
        ev, column = ev[new], column[new]
        row = np.arange(self.rows, self.rows + len(ev))
        self.rows += len(ev)
        if self.rows > len(self.row_ev):
            self.ceiling = np.concatenate([self.ceiling, np.empty_like(self.ceiling)])
            self.row_ev, self.row_column = np.tile(self.row_ev, 2), np.tile(self.row_column, 2)
        if self.named[ev].max() == self._slots.shape[1]:
            self._slots = np.hstack([self._slots, self._slots])
        self.row_ev[row], self.row_column[row] = ev, column
        self._clear(row)
        self._row_of[ev, column] = self._slots[ev, self.named[ev]] = row
        self.named[ev] += 1
        self.unreachable[ev[column < self.stations], column[column < self.stations]] = False

    def _learn(self, ev: Ints, column: Ints, offer: int) -> None:
        """Tighten the ceilings of EVs that chose `column` under `offer`, and infer what is out of their range."""
        if not len(ev):
            return
        price = self.offers[offer]
        margin = price - np.where(np.isfinite(price), price, 0)[:, None]
        row = self._row_of[ev, column]
        ceiling = self.ceiling.take(row, axis=0)
        self.ceiling[row] = np.minimum(ceiling, margin.take(column, axis=0), out=ceiling)
        if (newer := offer > self.offer[ev]).any():
            heard, chosen = ev[newer], column[newer]
            self.hazard.observe(self.offers, self.offer[heard], self.choice[heard], offer, chosen)
            self.choice[heard], self.offer[heard] = chosen, offer

        too_far = np.zeros((self.stations + 1, self.stations), bool)
        too_far[:-1] = out_of_range(price[:-1], self._extra_cost_bound)
        if len(limited := np.flatnonzero(too_far.sum(axis=1)[column])):
            self.unreachable[ev[limited]] |= too_far[column[limited]] & ~self.has_named(ev[limited])
