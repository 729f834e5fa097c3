"""What the EVs' answers prove about their travel costs.

An EV that chose station j at prices q has c_j + q_j <= c_k + q_k for every k, so

    c_j - c_k <= q_k - q_j.

We keep the least such ceiling for each EV, each station j that it has named, and each k. A late reply is as
good as a prompt one, since it is an exact answer to its own prices. Waiting is one more column, the last, at a
travel cost of zero. A station out of range has an infinite cost, which breaks none of these inequalities.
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
class Block:
    """Some EVs, each with the same number of slots for the columns that it has named. Spare slots repeat one."""

    at: Ints
    """Their positions among the EVs asked for."""
    row: Ints
    column: Ints
    """Slot by EV, as is `row`."""


def tightened(limit: Floats) -> Floats:
    """Floyd-Warshall on the first two axes: c_s - c_t is at most (c_s - c_via) + (c_via - c_t)."""
    for via in range(len(limit) if len(limit) > 2 else 0):
        limit = np.minimum(limit, limit[:, via, None] + limit[None, via])
    return limit


class Evidence:
    def __init__(self, batch: Batch) -> None:
        evs, self.stations = len(batch.priority), len(batch.stock)
        self.spacing = batch.spacing
        self.hazard = Hazard(batch.spacing, batch.cost_per_km)
        self.offers = np.column_stack([batch.postings, np.full(len(batch.postings), np.inf)])
        """Every price vector that an EV may have answered."""
        self.choice, self.offer = batch.first_choice.copy(), batch.posting.copy()
        """Each EV's newest choice of column, and the offer that it answered."""
        self.named = np.zeros(evs, np.int64)
        self.refused = np.zeros((evs, self.stations), bool)
        """Stations that the EV has said it cannot reach."""
        self.shunned = np.zeros((evs, self.stations), bool)
        """Those, and any that it passed over though it was cheaper by more than the drive between them."""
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

    def offered(self, number: int, price: Floats, may_wait: Bools | None = None, wait_price: float = 0.0) -> None:
        """Note the prices of a round, before its answers."""
        self._rounds[number] = len(self.offers), may_wait
        self.offers = np.vstack([self.offers, np.append(price, np.inf), np.append(price, wait_price)])

    def add(self, answers: Answers) -> None:
        for number in np.flatnonzero(np.bincount(answers.round)).tolist():
            offer, may_wait = self._rounds[number]
            ev, station = answers.ev[answers.round == number], answers.station[answers.round == number]
            is_open = np.isfinite(self.offers[offer, :-1])
            if len(stranded := ev[station == NONE]):
                self.refused[stranded] |= is_open
                self.shunned[stranded] |= is_open
            waits = np.zeros(len(ev), bool) if may_wait is None else may_wait[ev]
            column = np.where(station == WAIT, self.stations, station)
            # A choice of something that was not on offer proves nothing.
            honest = (station != NONE) & np.where(station == WAIT, waits, is_open[np.maximum(station, 0)])
            self._name(ev[honest], column[honest])
            self._learn(ev[honest & ~waits], column[honest & ~waits], offer)
            self._learn(ev[honest & waits], column[honest & waits], offer + 1)
        self.hazard.update()

    def has_named(self, evs: Ints | slice = slice(None)) -> Bools:
        """EV by station."""
        return self._row_of[evs, :-1] >= 0

    def blocks(self, evs: Ints) -> Iterator[Block]:
        named, low = self.named[evs], 0
        while low < named.max(initial=0):
            high = max(1, 2 * low)
            if len(at := np.flatnonzero((named > low) & (named <= high))):
                slot = np.arange(named[at].max())[:, None]
                row = self._slots[evs[at], slot % named[at]]
                yield Block(at, row, self.row_column[row])
            low = high

    def between_named(self, block: Block, prior: Floats | None = None) -> Floats:
        """[s, t, EV]: a ceiling on the cost of slot s less that of slot t, tightened through the other slots.

        `prior[j, k]` is a further ceiling on c_j - c_k that is believed rather than proved.
        """
        limit: Floats = self.ceiling[block.row[:, None], block.column[None, :]]
        if prior is not None:
            limit = np.minimum(limit, prior[block.column[:, None], block.column[None, :]])
        return tightened(limit)

    def ceilings(self, evs: Ints, column: Ints) -> Floats:
        """EV by column: the most by which the travel to its own `column` can exceed the travel to each other."""
        found = np.empty((len(evs), self.stations + 1))
        for block in self.blocks(evs):
            chosen, each = column[block.at], np.arange(len(block.at))
            slot = (block.column == chosen).argmax(axis=0)
            ceiling = self.ceiling[block.row[slot, each]]
            if len(block.row) > 1:
                for via, lead in enumerate(self.between_named(block)[slot, :, each].T):
                    np.minimum(ceiling, self.ceiling[block.row[via]] + lead[:, None], out=ceiling)
            # All that is known of an EV that never chose to wait is that waiting takes no travel.
            ceiling[block.column[slot, each] != chosen] = 0
            found[block.at] = ceiling
        if self.refused.any():
            found[:, :-1][self.refused[evs]] = -np.inf
        return found

    def _name(self, ev: Ints, column: Ints) -> None:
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
        self.ceiling[row[0] : self.rows] = np.inf
        self.ceiling[row[column == self.stations]] = 0
        self.ceiling[row, column] = 0
        self.row_ev[row], self.row_column[row] = ev, column
        self._row_of[ev, column] = self._slots[ev, self.named[ev]] = row
        self.named[ev] += 1
        self.shunned[ev[column < self.stations], column[column < self.stations]] = False

    def _learn(self, ev: Ints, column: Ints, offer: int) -> None:
        if not len(ev):
            return
        price = self.offers[offer]
        margin = price - np.where(np.isfinite(price), price, 0)[:, None]
        row = self._row_of[ev, column]
        ceiling = self.ceiling.take(row, axis=0)
        self.ceiling[row] = np.minimum(ceiling, margin.take(column, axis=0), out=ceiling)
        if (newer := offer > self.offer[ev]).any():
            moved, now = ev[newer], column[newer]
            self.hazard.observe(self.offers, self.offer[moved], self.choice[moved], offer, now)
            self.choice[moved], self.offer[moved] = now, offer

        tempting = np.zeros((self.stations + 1, self.stations), bool)
        tempting[:-1] = out_of_range(price[:-1], self.spacing)
        if len(unmoved := np.flatnonzero(tempting.sum(axis=1)[column])):
            self.shunned[ev[unmoved]] |= tempting[column[unmoved]] & ~self.has_named(ev[unmoved])
