"""Send EVs to stations under all that is known of the grid: the master problem of Benders decomposition.

    minimise    sum of c x  +  theta
    subject to  each EV takes one of its options, or waits;  n = counts of x;  0 <= n <= stock
                theta >= every known plane below F(n);  n within every known limit

The aims rank: serve the most, then the longest waiting, then at least cost. Only n need be integer, since with
n fixed the rest is a transportation problem, whose vertices are integral.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import highspy
import numpy as np

from online.arrays import Floats, Ints
from online.operator.assignment.cuts import OptimalityCut
from online.protocol.messages import NONE, FeasibilityCut

_INTEGRAL = 1e-6
_DECIDED = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible)
_NODES, _NODES_PER_STATION = 70, 1
"""What our own branch and bound may spend on one aim."""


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
        return Options(
            number[self.ev[keep]],
            self.station[keep],
            self.cost[keep],
            self.wait_cost[evs],
            self.priority[evs],
        )

    def cost_of(self, station: Ints) -> float:
        return float(self.cost[station[self.ev] == self.station].sum() + self.wait_cost[station == NONE].sum())


class Master:
    """`taken` counts the EVs that are placed already and are not among the options. `tolerance` is in $."""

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
        self._dollars = float(np.abs(options.cost).mean()) if options.cost.any() else 1.0
        self._reference: OptimalityCut | None = None
        self._planes = self._limits = 0
        self._all_fit = True
        self.bound = -inf
        """After `solve`: no assignment that serves the same classes costs less."""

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
        lp.a_matrix_.index_ = [
            *per_arc.ravel().tolist(),
            *per_wait.ravel().tolist(),
            *range(evs, evs + stations),
        ]
        lp.a_matrix_.value_ = np.repeat([1.0, -1.0], [2 * arcs + 3 * evs, stations])
        self._highs = highspy.Highs()
        for name, value in (
            ("output_flag", False),
            ("threads", 1),
            ("presolve", "off"),
            ("solver", "simplex"),
        ):
            self._highs.setOptionValue(name, value)
        self._highs.passModel(lp)

    @property
    def accuracy(self) -> float:
        """In $: how far the tolerances of this solver and the utility's can move `bound`."""
        reference = self._reference or OptimalityCut(0.0, np.zeros(1))
        scale = abs(reference.offset) + float(np.abs(reference.slope).max()) * len(self._wait)
        return 1e-7 * self._dollars * len(self._wait) + 2e-8 * scale

    def learn(self, planes: Sequence[OptimalityCut], limits: Sequence[FeasibilityCut]) -> None:
        """Takes the entries that are new since the last call."""
        for plane in planes[self._planes :]:
            # Planes are nearly parallel. Measuring them from the first keeps their differences visible.
            reference = self._reference = self._reference or plane
            slope = np.append((reference.slope - plane.slope) / self._dollars, 1.0)
            columns = np.append(self._count, self._columns[-1])
            self._highs.addRow((plane.offset - reference.offset) / self._dollars, inf, len(slope), columns, slope)
        for limit in limits[self._limits :]:
            self.forbid(limit)
        self._planes, self._limits = len(planes), len(limits)

    def forbid(self, limit: FeasibilityCut) -> None:
        self._highs.addRow(-inf, limit.bound, len(self._count), self._count, limit.weight)

    def solve(self, *, exact: bool = False, everyone: bool = False) -> Ints | None:
        """A station, or NONE, for each EV. None if there is no answer, or none that serves `everyone`."""
        if self._all_fit:
            values = self._cheapest(exact, None)
            if values is not None or everyone:
                return None if values is None else self._stations(values)
            self._all_fit = False
        values = self._most(exact)
        if values is None:
            return None
        cheapest = self._cheapest(exact, values)
        return self._stations(values if cheapest is None else cheapest)

    def most(self) -> Ints | None:
        """As `solve`, but with no regard to cost."""
        values = self._most(False)
        return None if values is None else self._stations(values)

    def vertex(self, counts: Floats) -> Floats | None:
        """The cheapest share of each option that gives these fractional counts. At most N - 1 EVs are split."""
        self._set_quota(np.zeros(len(self._quota)), np.full(len(self._quota), inf))
        self._aim(self._options.cost / self._dollars, self._options.wait_cost / self._dollars)
        self._bound_counts(counts, counts)
        values = self._run()
        return None if values is None else values[: len(self._options.ev)]

    def _most(self, exact: bool) -> Floats | None:
        """Serve the most, then the longest waiting, and hold each priority class to that number."""
        low, high = np.zeros(len(self._quota)), np.full(len(self._quota), inf)
        self._set_quota(low, high)
        self._aim(0.0, 1.0)
        values = self._integer(exact, None, whole=True)
        if values is not None and self._rank.any():
            low[-1] = high[-1] = round(values[self._wait].sum())
            self._set_quota(low, high)
            self._aim(0.0, self._rank)
            ranked = self._integer(exact, values, whole=True)
            values = values if ranked is None else ranked
        if values is not None:
            waiting = np.bincount(self._rank, values[self._wait], len(self._quota) - 1).round()
            self._set_quota(*[np.append(waiting, waiting.sum())] * 2)
        return values

    def _cheapest(self, exact: bool, start: Floats | None) -> Floats | None:
        reference = self._reference or OptimalityCut(0.0, np.zeros(len(self._count)))
        unit = self._dollars
        self._aim(self._options.cost / unit, self._options.wait_cost / unit, reference.slope / unit, 1.0)
        values = self._integer(exact, start, whole=False)
        self.bound = self.bound * unit + reference.offset
        return values

    def _integer(self, exact: bool, start: Floats | None, *, whole: bool) -> Floats | None:
        """Depth-first branch and bound on warm-started LPs, which is quick to a good answer, and to a proof if
        there are few stations. `whole` says that the objective takes whole values only."""
        best, best_cost = None, inf
        enough = 1 - 1e-3 if whole else max(self._tolerance / self._dollars / 2, 1e-7)
        nodes = [(-inf, 0 * self._stock, self._stock)]
        budget, self.bound = _NODES + _NODES_PER_STATION * len(self._stock), inf
        while nodes and budget:
            bound, low, high = nodes.pop()
            if bound < best_cost - enough:
                budget -= 1
                self._bound_counts(low, high)
                if (values := self._run()) is None:
                    continue
                bound, counts = self._objective(), values[self._count]
                off = np.abs(counts - counts.round()) * (low < high)
                if off.max() > _INTEGRAL and bound < best_cost - enough:
                    nodes += [(bound, *box) for box in _split(low, high, counts, int(off.argmax()))]
                    continue
                if off.max() <= _INTEGRAL and bound < best_cost:
                    best, best_cost = values, bound
            self.bound = min(self.bound, bound)
        self.bound = min([self.bound, *(bound for bound, _, _ in nodes)])
        if exact and self.bound < best_cost - enough:
            return self._prove(start if best is None else best, enough)
        return best

    def _prove(self, start: Floats | None, enough: float) -> Floats | None:
        """HiGHS's own branch and cut: slower to start, and much stronger with many stations."""
        highs, stations = self._highs, len(self._count)
        self._bound_counts(0 * self._stock, self._stock)
        highs.changeColsIntegrality(stations, self._count, np.ones(stations, np.uint8))
        highs.setOptionValue("simplex_iteration_limit", highspy.kHighsIInf)
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.setOptionValue("mip_abs_gap", enough)
        # These search for good solutions, and we have one already.
        for heuristic in ("rins", "rens", "root_reduced_cost", "feasibility_jump"):
            highs.setOptionValue(f"mip_heuristic_run_{heuristic}", False)
        if start is not None:
            highs.setSolution(len(start), self._columns, start)
        highs.run()
        info = highs.getInfo()
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        values = np.array(highs.getSolution().col_value) if found else start
        self.bound = max(self.bound, info.mip_dual_bound) if found else self.bound
        highs.changeColsIntegrality(stations, self._count, np.zeros(stations, np.uint8))
        if values is None:
            return None
        self._bound_counts(*[values[self._count].round()] * 2)
        return self._run()

    def _aim(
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

    def _run(self) -> Floats | None:
        # From the last basis, nearly parallel cuts can make the simplex method cycle. Then we start cold.
        for patience in (3, 100):
            self._highs.setOptionValue("simplex_iteration_limit", patience * (100 + self._highs.getNumRow()))
            self._highs.run()
            if self._highs.getModelStatus() in _DECIDED:
                break
            self._highs.clearSolver()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        return np.array(self._highs.getSolution().col_value)

    def _objective(self) -> float:
        return float(self._highs.getObjectiveValue())

    def _stations(self, values: Floats) -> Ints:
        station = np.full(len(self._wait), NONE)
        used = values[: len(self._options.ev)] > 0.5
        station[self._options.ev[used]] = self._options.station[used]
        return station


def _split(low: Floats, high: Floats, counts: Floats, j: int) -> list[tuple[Floats, Floats]]:
    """Boxes that cover every whole value of count j. The last, searched first, fixes it to the nearest."""
    below = float(np.floor(counts[j]))
    beside = [(below, below), (below + 1, below + 1)]
    boxes = []
    for least, most in [
        (low[j], below - 1),
        (below + 2, high[j]),
        *(beside if counts[j] > below + 0.5 else beside[::-1]),
    ]:
        if low[j] <= least <= most <= high[j]:
            boxes.append((low.copy(), high.copy()))
            boxes[-1][0][j], boxes[-1][1][j] = least, most
    return boxes
