"""The charging plan, as a quadratic program over stations j and steps k:

    minimise    the cost of the loads  +  the travel of steered EVs  +  penalties for shortfalls in the stock
                +  end value * the last deficit
    subject to  deficit[j, k] = deficit[j, k - 1] + swaps' energy + steered in - steered out - charged[j, k]
                deficit[j, k] <= the most that leaves the forecast swaps and the safety stock + shortfall[j, k]
                charged[j, k] is within the station's power, and what its batteries can take
                the loads of each step meet that step's feasibility cuts

`envelope` explains the deficit and its limits. The loads cost what the tariff says, with a variable for each
station's peak in each month. With no tariff they cost the most of the step's optimality cuts.

The dual of the first step's balance is the value of a charged battery. The plan may steer EVs between neighbours,
at a quadratic cost in travel, so two stations' values differ by just enough to move the EVs that it wants moved.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.convex.outcome import required
from online.operator.charging.planned.envelope import Batteries, sampled
from online.operator.charging.planned.program import Program, earlier
from online.operator.charging.planned.steering import MOST_SHARE, Neighbours
from online.operator.charging.planned.survey import IntervalCuts

_NAME = "the charging plan"
_TOLERANCE = 1e-5
"""The solver's tolerance. A tighter one takes more iterations, for digits that the forecast does not have."""
_STEERING = 0.1
"""The plan counts the longest detour as at least this share of the dearest recharge, for the driver's sake."""
_SHORTFALL_PER_H, _EMPTY_PER_H = 0.1, 1.0
"""Hourly penalties, as shares of the dearest recharge, for the first battery that is missing from the safety stock
and for the last. They go on rising for EVs that wait. Higher ones buy better service with dearer energy."""
_WINDOWS_FROM_H, _WINDOW_H = 6.0, 8.0
"""Least energies are also kept between two edges, the first within this time and the second within this much more.
Without them the plan takes a half-filled battery for half of a full one. More enlarge the plan."""
_READY_PER_H = 0.002
"""The hourly cost of leaving a battery empty, as such a share. At equal prices it favours charging sooner."""


@dataclass(frozen=True)
class PeakPrice:
    """The demand charge of one month, which covers the plan's `steps`."""

    steps: Bools
    paid_mw: Floats
    per_mw: Floats


@dataclass(frozen=True)
class PlanInputs:
    """Arrays are indexed by station and step, as far as they have those axes."""

    batteries: Batteries
    efficiency: float
    most_mw: Floats
    edges: Ints
    """The intervals from now to the start of each step, and to the end of the last."""
    interval_h: float
    margin: Floats
    """The safety stock at each of the batteries' `samples_h`."""
    neighbours: Neighbours

    @cached_property
    def commits(self) -> Floats:
        """The commits that are expected by each edge."""
        return sampled(self.edges * self.interval_h, self.batteries.samples_h, self.batteries.commits)

    @cached_property
    def swaps(self) -> Floats:
        """The commits in each step, apart from those that are made at once."""
        return np.diff(self.commits)


@dataclass(frozen=True)
class Costs:
    per_mwh: Floats
    """The tariff's price of energy. Without a tariff it is an estimate, and the optimality cuts give the cost."""
    by_cuts: bool
    end_per_mwh: Floats
    """What it would cost to draw the energy that is lacking at the end."""
    peaks: Sequence[PeakPrice] = ()


class Plan:
    """It counts energy in swaps, power in swaps an hour, and money in the dearest recharge of one battery."""

    def __init__(self, given: PlanInputs, costs: Costs, cuts: Sequence[IntervalCuts]) -> None:
        self._given, self._cuts, self._by_cuts = given, cuts, costs.by_cuts
        self._program = program = Program(_NAME, _TOLERANCE)
        self._mwh = mwh = given.batteries.swap_kwh / given.efficiency / 1000
        hours, shape = np.diff(given.edges) * given.interval_h, given.swaps.shape
        rent = sum(peak.per_mw.max() for peak in costs.peaks) / hours.sum()
        dearest = mwh * (max(np.abs(costs.per_mwh).max(), np.abs(costs.end_per_mwh).max()) + rent)
        # Where energy is nearly free, service must still outweigh the longest drive to a neighbour.
        self._money = money = float(max(dearest, given.neighbours.most_cost.max(initial=0))) or 1.0

        most = np.repeat(given.most_mw[:, None] / mwh, len(hours), axis=1)
        takes = given.batteries.most_stored_kwh(hours[0]) / given.batteries.swap_kwh
        self._most_now = most[:, 0] = np.minimum(most[:, 0], takes / hours[0])
        price = 0 if costs.by_cuts else costs.per_mwh * mwh * hours / money
        self._power = program.columns(shape, cost=price, upper=most)
        holding = np.zeros(shape) + _READY_PER_H * hours * (dearest / money or 1.0)
        holding[:, -1] += costs.end_per_mwh * mwh / money
        self._add_deficit(program.columns(shape, cost=holding, lower=-inf), hours)
        self._add_steering()
        self._peaks = [self._add_peak(peak) for peak in costs.peaks]
        self._theta = program.columns((len(hours) * costs.by_cuts,), lower=-inf, cost=1.0)

    def solve(self) -> None:
        """Solve under the cuts as they now stand, since a new cut may have replaced an earlier one."""
        program, power = self._program.extensible_copy(), self._power
        if self._by_cuts:
            listed = [(k, cut.slope, cut.offset) for k, known in enumerate(self._cuts) for cut in known.cost_cuts]
            at, slope, offset = map(np.array, zip(*listed, strict=True))
            scale = np.diff(self._given.edges)[at] / self._money
            terms = (1, self._theta[at]), (-slope.T * self._mwh * scale, power[:, at])
            program.rows(at.shape, *terms, lower=offset * scale)
        if limits := [(k, cut.weight, cut.bound) for k, known in enumerate(self._cuts) for cut in known.limits]:
            at, weight, bound = map(np.array, zip(*limits, strict=True))
            program.rows(at.shape, (weight.T, power[:, at]), upper=bound / self._mwh)
        required(program.solve(), _NAME)  # To charge nothing is always feasible.
        self._program.value, self._program.dual = program.value, program.dual

    @property
    def load_mw(self) -> Floats:
        """The mean load by station and step, rounded to a thousandth of a charger."""
        unit_mw = self._given.batteries.rate_kw / self._given.efficiency / 1e6
        load_mw = ((self._mwh * self._program.value[self._power] / unit_mw).round() * unit_mw).round(9)
        within: Floats = load_mw.clip(0, self._given.most_mw[:, None])
        return within

    @property
    def peak_mw(self) -> Floats:
        """This month's peak that the plan is ready to pay for, which is unlimited where it is free."""
        if not self._peaks:
            return np.full(len(self._given.most_mw), inf)
        peak, charged = self._peaks[0]
        return np.where(charged, self._mwh * self._program.value[peak], inf)

    @property
    def first_cost(self) -> float:
        """The plan's estimate of what generating its first interval's load costs. Under a tariff it needs none."""
        return self._money * float(self._program.value[self._theta[0]]) if self._by_cuts else inf

    @property
    def flat_out(self) -> Bools:
        """The stations that are to charge all that their batteries can take in the first interval."""
        return self._program.value[self._power[:, 0]] >= 0.99 * self._most_now

    @property
    def battery_value(self) -> Floats:
        """What one more swap now adds to the plan's cost, with the differences that steer EVs as it intends."""
        mean = self._money * float(self._program.dual[self._balance[:, 0]].mean())
        return mean + self._given.neighbours.prices(self._steered_shares)

    @property
    def steered(self) -> Floats:
        """How many more EVs than forecast will choose each station in the next interval, at those values."""
        pairs, shares, swaps = self._given.neighbours, self._steered_shares, self._given.swaps[:, 0]
        return pairs.inflow(MOST_SHARE * shares * np.where(shares > 0, swaps[pairs.first], swaps[pairs.second]))

    @property
    def _steered_shares(self) -> Floats:
        shares: Floats = (self._program.value[self._moved[:, 0]] / self._movable[:, 0]).clip(-1, 1)
        return shares

    def _add_deficit(self, deficit: Ints, hours: Floats) -> None:
        given, program, batteries = self._given, self._program, self._given.batteries
        added = given.swaps.copy()
        added[:, 0] += batteries.deficit_kwh / batteries.swap_kwh
        self._balance = program.equations((1, deficit), (-1, earlier(deficit)), (hours, self._power), equal=added)

        # The first step has its exact limit. In the others, the deficit decays no faster than flat out.
        decays = hours[1:] / batteries.decay_h
        of_old = -np.expm1(-decays)
        terms = (hours[1:], self._power[:, 1:]), (-of_old, deficit[:, :-1])
        program.rows(added[:, 1:].shape, *terms, upper=(1 - of_old / decays) * given.swaps[:, 1:])

        edges_h = given.edges * given.interval_h
        margin = sampled(edges_h[1:], batteries.samples_h, given.margin)
        rise = (_EMPTY_PER_H - _SHORTFALL_PER_H) / np.maximum(margin, 1)
        shortfall = program.columns(added.shape, cost=_SHORTFALL_PER_H * hours, quadratic=rise * hours)
        from_h, total = edges_h[edges_h <= _WINDOWS_FROM_H][:-1], added.cumsum(axis=1)
        from_h = edges_h[: max(len(from_h), 1)]
        least = batteries.least_stored_kwh(from_h, edges_h[1:], given.margin) / batteries.swap_kwh
        program.rows(added.shape, (1, deficit), (-1, shortfall), upper=total - least[:, 0])

        span_h = edges_h[1:] - from_h[1:, None]
        j, first, last = np.nonzero((span_h > 0) & (span_h <= _WINDOW_H) & (least[:, 1:] > 0.5))
        terms = (1, deficit[j, last]), (-1, deficit[j, first])
        most = total[j, last] - total[j, first] - least[j, 1 + first, last]
        program.rows(j.shape, *terms, (-1, shortfall[j, last]), upper=most)

    def _add_steering(self) -> None:
        """Add the EVs that move from the first station of each pair of neighbours to the second, or back."""
        given, pairs = self._given, self._given.neighbours
        movable = MOST_SHARE * given.swaps + 1e-3
        movable[:, 0] += MOST_SHARE * given.commits[:, 0]
        self._movable = (movable[pairs.first] + movable[pairs.second]) / 2
        self._moved = self._program.columns(
            self._movable.shape,
            (1, self._balance[pairs.first]),
            (-1, self._balance[pairs.second]),
            quadratic=np.maximum(pairs.most_cost / self._money, _STEERING)[:, None] / self._movable,
            lower=-movable[pairs.second],
            upper=movable[pairs.first],
        )

    def _add_peak(self, price: PeakPrice) -> tuple[Ints, Bools]:
        program, power = self._program, self._power[:, price.steps]
        cost, most = price.per_mw * self._mwh / self._money, np.maximum(self._given.most_mw, price.paid_mw)
        peak = program.columns(cost.shape, cost=cost, lower=price.paid_mw / self._mwh, upper=most / self._mwh)
        program.rows(power.shape, (1, power), (-1, peak[:, None]), upper=0)
        return peak, cost > 0
