"""Send EVs to stations under all that is known of the grid: the master problem of Benders decomposition.

    minimise    sum of c x  +  theta
    subject to  each EV takes one of its options, or waits;  n = counts of x;  0 <= n <= stock
                theta >= every optimality cut at n;  n satisfies every feasibility cut

The objective is lexicographic: serve the most, then the longest waiting, then at least cost. Only n need be
integer, since with n fixed the rest is a transportation problem, whose vertices are integral.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import highspy
import numpy as np

from online.arrays import Floats, Ints
from online.convex.outcome import Infeasible, SolverFailure, required
from online.operator.assignment.cuts import OptimalityCut
from online.operator.assignment.highs import in_own_thread, load, solve_lp, solve_mip
from online.protocol.messages import NONE, FeasibilityCut

_INTEGRAL = 1e-6
_NO_COST, _STEEPEST = 1e-12, 1e6
"""The unit of cost is the options' mean cost, or 1 if that is below `_NO_COST`. It is raised where the slope of
the first cut would otherwise be above `_STEEPEST`."""
_NODES, _NODES_PER_STATION = 70, 1
"""`_branch_and_bound` solves at most this many LPs for one objective: a base, and more for each station."""
_RESCUE_NODES = 200
"""Where `_branch_and_bound` gives up, HiGHS searches at most this many nodes, unless an exact answer is wanted."""


@dataclass(frozen=True)
class Options:
    """One (ev, station, cost) entry for each place that an EV may be sent to. Costs are in $."""

    ev: Ints
    station: Ints
    cost: Floats
    wait_cost: Floats
    priority: Ints
    """For each EV, as is `wait_cost`. Higher has waited longer."""

    @classmethod
    def from_matrix(cls, cost: Floats, priority: Ints) -> "Options":
        ev, station = np.nonzero(np.isfinite(cost))
        return cls(ev, station, cost[ev, station], np.zeros(len(cost)), priority)

    def of(self, evs: Ints) -> "Options":
        """The options of these EVs alone, renumbered from 0."""
        number = np.full(len(self.priority), -1)
        number[evs] = np.arange(len(evs))
        keep = number[self.ev] >= 0
        ev = number[self.ev[keep]]
        return Options(ev, self.station[keep], self.cost[keep], self.wait_cost[evs], self.priority[evs])

    def cost_of(self, station: Ints) -> float:
        return float(self.cost[station[self.ev] == self.station].sum() + self.wait_cost[station == NONE].sum())


class Master:
    """The master problem as one HiGHS model, which keeps its basis as cuts are added.

    Its columns are the options, each EV's waiting, the counts n, and theta. Its rows are the EVs, the stations,
    the quota of waiting EVs for each priority and in all, and then the cuts. `taken` counts by station the EVs
    that are placed already and are not among the options. `tolerance` is in $.
    """

    def __init__(self, options: Options, stock: Ints, taken: Ints | None = None, tolerance: float = 0) -> None:
        self._tolerance = tolerance
        self._options, self._stock = options, stock.astype(float)
        arcs, evs, stations = len(options.ev), len(options.priority), len(stock)
        self._rank = np.unique(options.priority, return_inverse=True)[1]
        classes = int(self._rank.max(initial=0)) + 1
        self._wait = np.arange(arcs, arcs + evs, dtype=np.int32)
        self._count = np.arange(arcs + evs, arcs + evs + stations, dtype=np.int32)
        self._columns = np.arange(arcs + evs + stations + 1, dtype=np.int32)
        self._quota = np.arange(evs + stations, evs + stations + classes + 1, dtype=np.int32)
        mean_cost = float(np.abs(options.cost).sum()) / max(arcs, 1)
        self._cost_unit = mean_cost if mean_cost > _NO_COST else 1.0
        self._reference: OptimalityCut | None = None
        self._optimality_cuts = self._feasibility_cuts = 0
        self._all_fit = True
        self.bound = -inf
        """After `solve`: no assignment that serves as many of each priority costs less."""

        placed = np.zeros(stations) if taken is None else -taken.astype(float)
        lp = highspy.HighsLp()
        lp.num_col_, lp.num_row_ = len(self._columns), int(self._quota[-1]) + 1
        lp.col_cost_ = lp.col_lower_ = np.zeros(len(self._columns))
        # The rows imply these bounds of 1, but stating them makes the dual simplex method several times quicker.
        lp.col_upper_ = np.concatenate([np.ones(arcs + evs), self._stock, [inf]])
        lp.row_lower_ = lp.row_upper_ = np.concatenate([np.ones(evs), placed, np.zeros(classes + 1)])
        per_arc = np.column_stack([options.ev, evs + options.station])
        per_wait = np.column_stack([np.arange(evs), self._quota[self._rank], np.full(evs, self._quota[-1])])
        sizes = np.repeat([0, 2, 3, 1, 0], [1, arcs, evs, stations, 1])
        lp.a_matrix_.start_ = np.cumsum(sizes).tolist()
        lp.a_matrix_.index_ = np.concatenate([per_arc, per_wait, evs + np.arange(stations)], axis=None).tolist()
        lp.a_matrix_.value_ = np.repeat([1.0, -1.0], [2 * arcs + 3 * evs, stations])
        self._highs = load(lp)

    @property
    def accuracy(self) -> float:
        """In $: how far the tolerances of this solver and the utility's can move `bound`."""
        reference = self._reference or OptimalityCut(0.0, np.zeros(1))
        scale = abs(reference.offset) + float(np.abs(reference.slope).max()) * len(self._wait)
        return 1e-7 * self._cost_unit * len(self._wait) + 2e-8 * scale

    def add_cuts(self, optimality: Sequence[OptimalityCut], feasibility: Sequence[FeasibilityCut]) -> None:
        """Add the cuts that have been appended to these two lists since the last call."""
        for cut in optimality[self._optimality_cuts :]:
            if self._reference is None:
                self._cost_unit = max(self._cost_unit, float(np.abs(cut.slope).max()) / _STEEPEST)
            # The cuts are nearly parallel. Subtracting the first from each keeps their differences visible.
            reference = self._reference = self._reference or cut
            slope = np.append((reference.slope - cut.slope) / self._cost_unit, 1.0)
            columns = np.append(self._count, self._columns[-1])
            self._highs.addRow((cut.offset - reference.offset) / self._cost_unit, inf, len(slope), columns, slope)
        self.restrict(feasibility[self._feasibility_cuts :])
        self._optimality_cuts, self._feasibility_cuts = len(optimality), len(feasibility)

    def restrict(self, cuts: Sequence[FeasibilityCut]) -> None:
        for cut in cuts:
            self._highs.addRow(-inf, cut.bound, len(self._count), self._count, cut.weight)

    @in_own_thread
    def solve(self, *, exact: bool = False, everyone: bool = False) -> Ints | None:
        """A station, or NONE, for each EV. It is proved optimal only if `exact`.

        None means that no assignment meets the cuts, which is proved. With `everyone` it means that none serves
        every EV, or, unless `exact`, that a short search found none. A failure of the solver is raised.
        """
        if self._all_fit:
            values = self._cheapest(exact, None)
            if values is not None or everyone:
                return self._stations(values)
            self._all_fit = False
        values = self._serve_most(exact)
        if values is None:
            return None
        cheapest = self._cheapest(exact, values)
        if cheapest is None and self.bound == inf:
            raise SolverFailure("HiGHS found the master problem infeasible after it had solved it")
        return self._stations(values if cheapest is None else cheapest)

    @in_own_thread
    def serve_most(self) -> Ints | None:
        """As `solve`, but with no regard to cost."""
        return self._stations(self._serve_most(exact=False))

    @in_own_thread
    def vertex(self, counts: Floats) -> Floats | Infeasible:
        """The cheapest share of each option that gives these fractional counts. At most N - 1 EVs are split."""
        self._set_quota(np.zeros(len(self._quota)), np.full(len(self._quota), inf))
        self._set_objective(self._options.cost / self._cost_unit, self._options.wait_cost / self._cost_unit)
        self._bound_counts(counts, counts)
        values = solve_lp(self._highs)
        return values if isinstance(values, Infeasible) else values[: len(self._options.ev)]

    def _serve_most(self, exact: bool) -> Floats | None:
        """Serve the most, then the longest waiting, and fix each priority's quota at the result."""
        low, high = np.zeros(len(self._quota)), np.full(len(self._quota), inf)
        self._set_quota(low, high)
        self._set_objective(0.0, 1.0)
        values = self._branch_and_bound(exact, None, integral=True)
        if values is not None and self._rank.any():
            low[-1] = high[-1] = round(values[self._wait].sum())
            self._set_quota(low, high)
            self._set_objective(0.0, self._rank)
            ranked = self._branch_and_bound(exact, values, integral=True)
            values = values if ranked is None else ranked
        if values is not None:
            waiting = np.bincount(self._rank, values[self._wait], len(self._quota) - 1).round()
            self._set_quota(*[np.append(waiting, waiting.sum())] * 2)
        return values

    def _cheapest(self, exact: bool, start: Floats | None) -> Floats | None:
        reference = self._reference or OptimalityCut(0.0, np.zeros(len(self._count)))
        unit = self._cost_unit
        self._set_objective(self._options.cost / unit, self._options.wait_cost / unit, reference.slope / unit, 1.0)
        values = self._branch_and_bound(exact, start, integral=False)
        self.bound = self.bound * unit + reference.offset
        return values

    def _branch_and_bound(self, exact: bool, start: Floats | None, *, integral: bool) -> Floats | None:
        """Search depth first on warm-started LPs. This finds a good answer quickly, and proves it optimal if there
        are few stations. `integral` says that the objective takes only integer values."""
        best, best_cost = None, inf
        gap = 1 - 1e-3 if integral else max(self._tolerance / self._cost_unit / 2, 1e-7)
        nodes = [(-inf, 0 * self._stock, self._stock)]
        budget, self.bound, undecided = _NODES + _NODES_PER_STATION * len(self._stock), inf, False
        while nodes and budget:
            bound, low, high = nodes.pop()
            if bound < best_cost - gap:
                budget -= 1
                self._bound_counts(low, high)
                try:
                    values = solve_lp(self._highs)
                except SolverFailure:  # The box may hold the optimum, so the bound of its parent stands.
                    self.bound, undecided = min(self.bound, bound), True
                    continue
                if isinstance(values, Infeasible):
                    continue
                bound, counts = self._highs.getObjectiveValue(), values[self._count]
                off = np.abs(counts - counts.round()) * (low < high)
                if off.max() > _INTEGRAL and bound < best_cost - gap:
                    nodes += [(bound, *box) for box in _branches(low, high, counts, int(off.argmax()))]
                    continue
                if off.max() <= _INTEGRAL and bound < best_cost:
                    best, best_cost = values, bound
            self.bound = min(self.bound, bound)
        self.bound = min([self.bound, *(bound for bound, _, _ in nodes)])
        # An unfinished search may settle for a dearer assignment. But HiGHS takes over if an EV might be left out
        # because an LP failed, or nobody be served because the budget ran out.
        matters = (undecided or best is None) if integral else (undecided and best is None)
        if (exact or matters) and self.bound < best_cost - gap:
            return self._branch_and_cut(start if best is None else best, gap, None if exact else _RESCUE_NODES)
        return best

    def _branch_and_cut(self, start: Floats | None, gap: float, nodes: int | None) -> Floats | None:
        """HiGHS's own branch and cut: slower to start, and much stronger with many stations."""
        highs, stations = self._highs, len(self._count)
        self._bound_counts(0 * self._stock, self._stock)
        highs.changeColsIntegrality(stations, self._count, np.ones(stations, np.uint8))
        try:
            found = solve_mip(highs, start, gap, nodes)
        finally:
            highs.changeColsIntegrality(stations, self._count, np.zeros(stations, np.uint8))
        if isinstance(found, Infeasible) and start is None:
            self.bound = inf
            return None
        values, bound = required(found, "the master problem")
        self.bound = max(self.bound, bound)
        self._bound_counts(*[values[self._count].round()] * 2)
        return required(solve_lp(highs), "the master problem")

    def _set_objective(
        self, arc: Floats | float, wait: Floats | Ints | float, count: Floats | float = 0, theta: float = 0
    ) -> None:
        cost = np.empty(len(self._columns))
        cost[: len(self._options.ev)], cost[self._wait], cost[self._count], cost[-1] = arc, wait, count, theta
        self._highs.changeColsCost(len(cost), self._columns, cost)

    def _set_quota(self, low: Floats, high: Floats) -> None:
        for row, lower, upper in zip(self._quota.tolist(), low.tolist(), high.tolist(), strict=True):
            self._highs.changeRowBounds(row, lower, upper)

    def _bound_counts(self, low: Floats, high: Floats) -> None:
        self._highs.changeColsBounds(len(self._count), self._count, low, high)

    def _stations(self, values: Floats | None) -> Ints | None:
        if values is None:
            return None
        station = np.full(len(self._wait), NONE)
        used = values[: len(self._options.ev)] > 0.5
        station[self._options.ev[used]] = self._options.station[used]
        return station


def _branches(low: Floats, high: Floats, counts: Floats, j: int) -> list[tuple[Floats, Floats]]:
    """Boxes that cover every integer value of count j. The last, searched first, fixes it at the nearest."""
    below = float(np.floor(counts[j]))
    beside = [(below, below), (below + 1, below + 1)]
    nearest_last = beside if counts[j] > below + 0.5 else beside[::-1]
    boxes = []
    for least, most in [(low[j], below - 1), (below + 2, high[j]), *nearest_last]:
        if low[j] <= least <= most <= high[j]:
            boxes.append((low.copy(), high.copy()))
            boxes[-1][0][j], boxes[-1][1][j] = least, most
    return boxes
