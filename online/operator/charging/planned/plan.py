"""The charging plan, as a quadratic program over stations j and steps k:

    minimise    the cost of the loads  +  the travel of steered EVs  +  penalties for shortfalls in the stock
                +  end value * the last deficit
    subject to  deficit[j, k] = deficit[j, k - 1] + swaps + steered in - steered out - stored[j, k]
                what is stored by each step, and between two, is enough for the swaps and the safety stock
                stored[j, k] is within the station's power, and what its batteries can take
                the loads of each step meet that step's feasibility cuts

`envelope` explains the deficit and its limits. The loads cost what the tariff says, with a variable for each
station's peak in each month. With no tariff they cost the most of the step's optimality cuts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.convex.outcome import required
from online.operator.charging.planned.costs import Costs, PeakPrice
from online.operator.charging.planned.envelope import Envelope, sampled
from online.operator.charging.planned.program import Program, earlier
from online.operator.charging.planned.steering import MOST_SHARE, Neighbours
from online.operator.charging.planned.survey import IntervalCuts

_NAME = "the charging plan"
_TOLERANCE = 1e-5
"""The solver's tolerance. A tighter one takes more iterations, for digits that the forecast does not have."""
_WINDOW_H = 8.0
"""The least energy between two edges is kept if they are at most this far apart. More enlarge the plan."""
_SHIFT = 0.3
"""The least energy is worked out again for this share more swaps and fewer, to see what steering would change."""
_MARGIN_RISK, _RUSH_RISK, _RESERVE_RISK = 0.03, 0.01, 0.2
"""A missing battery of the safety stock costs this share of a waiting EV: the last of the margin, one that is kept
for a rush that nothing foretells, and one of a reserve that was asked for."""
_SURPRISE = 1.3
"""A higher peak counts as this much dearer than it is, since it can be raised later but never lowered."""

# The rest are shares of the dearest recharge of one battery.
_WAIT_PER_H = 0.5
"""The penalty for an EV that finds no battery, beside its driver's time. More buys service with dearer energy."""
_STEERING = 0.1
"""The least that the longest detour counts as. A lower share pools stock better, and lengthens the drives."""
_SMOOTHING = 0.03
"""The last of a station's power counts as this much dearer, so that it charges evenly where prices are alike."""
_MOST_VALUE = 3.0
"""The most that a battery is said to be worth. The penalties may add up to more, but no EV waits so long."""


@dataclass(frozen=True)
class PlanInputs:
    envelope: Envelope
    reserve: Floats
    margin: Floats
    """The safety stock, by station and sample of the envelope: a firm reserve, and a margin for forecast error."""
    interval_h: float
    most_mw: Floats
    efficiency: float
    neighbours: Neighbours
    wait_cost_per_h: float
    reserve_is_firm: bool

    @cached_property
    def commits(self) -> Floats:
        """The commits that are expected by each edge."""
        return sampled(self.envelope.edges_h, self.envelope.samples_h, self.envelope.commits)

    @property
    def swap_mwh(self) -> float:
        """The energy that is drawn to fill a returned battery."""
        return self.envelope.returns.mean_kwh / self.efficiency / 1000

    @property
    def usual_mw(self) -> Floats:
        return np.minimum(self.swap_mwh * self.commits[:, -1] / float(self.envelope.edges_h[-1]), self.most_mw)


class Plan:
    """It counts energy in swaps, power in swaps an hour, and money in the dearest recharge of one battery."""

    def __init__(self, given: PlanInputs, costs: Costs, cuts: Sequence[IntervalCuts]) -> None:
        self._given, self._cuts, self._by_cuts = given, cuts, costs.by_cuts
        self._program = program = Program(_NAME, _TOLERANCE)
        self._hours, self._swaps = hours, swaps = np.diff(given.envelope.edges_h), np.diff(given.commits)
        mwh, rent = given.swap_mwh, sum(peak.per_mw.max() for peak in costs.peaks) / hours.sum()
        dearest = mwh * (max(np.abs(costs.per_mwh).max(), np.abs(costs.end_per_mwh).max()) + rent)
        # Where energy is nearly free, service must still outweigh the longest drive to a neighbour.
        money = max(dearest, given.neighbours.most_cost.max(initial=0))
        # The solver fails if another cost dwarfs the unit, as a wait or a steep cut does when energy is free.
        slopes = [np.abs(cut.slope).max() for known in cuts for cut in known.cost_cuts if costs.by_cuts]
        others = max(given.wait_cost_per_h, mwh * max(slopes, default=0) / given.interval_h)
        self._money = money = float(max(money, 1e-3 * others)) or 1.0

        most = np.repeat(given.most_mw[:, None] / mwh, len(hours), axis=1)
        smoothing = _SMOOTHING * max(dearest / money, 1e-3) * hours / np.maximum(most, 1e-6)
        self._most_now = most[:, 0] = np.minimum(most[:, 0], given.envelope.most_stored(hours[0]) / hours[0])
        price = 0 if costs.by_cuts else costs.per_mwh * mwh * hours / money
        self._power = program.columns(swaps.shape, cost=price, quadratic=smoothing, upper=most)
        self._theta = program.columns((len(hours) * costs.by_cuts,), lower=-inf, cost=1.0)
        self._peaks = [self._add_peak(peak) for peak in costs.peaks]
        end_cost = np.outer(costs.end_per_mwh * mwh / money, np.arange(len(hours)) == len(hours) - 1)
        # Where all energy is free, a deficit gets a small cost, since nothing is gained by waiting.
        self._add_deficit(end_cost + (dearest < 1e-6 * money) * _SMOOTHING * hours)
        self._add_steering()
        self._add_stock()

    def solve(self) -> None:
        """Solve under the cuts as they now stand, since a new cut may have replaced an earlier one."""
        program, power, mwh = self._program.extensible_copy(), self._power, self._given.swap_mwh
        if self._by_cuts:
            listed = [(k, cut.slope, cut.offset) for k, known in enumerate(self._cuts) for cut in known.cost_cuts]
            at, slope, offset = map(np.array, zip(*listed, strict=True))
            scale = self._hours[at] / self._given.interval_h / self._money
            terms = (1, self._theta[at]), (-slope.T * mwh * scale, power[:, at])
            program.rows(at.shape, *terms, lower=offset * scale)
        if limits := [(k, cut.weight, cut.bound) for k, known in enumerate(self._cuts) for cut in known.limits]:
            at, weight, bound = map(np.array, zip(*limits, strict=True))
            program.rows(at.shape, (weight.T, power[:, at]), upper=bound / mwh)
        required(program.solve(), _NAME)  # To charge nothing is always feasible.
        self._program.value, self._program.dual = program.value, program.dual

    @property
    def load_mw(self) -> Floats:
        """The mean load by station and step, rounded to a hundredth of a charger."""
        given = self._given
        unit_mw = given.envelope.rate_kw / given.efficiency / 100_000
        load_mw: Floats = unit_mw * (given.swap_mwh * self._program.value[self._power] / unit_mw).round()
        return np.minimum(np.maximum(load_mw.round(9), 0), given.most_mw[:, None])

    @property
    def peak_mw(self) -> Floats:
        """This month's peak that the plan is ready to pay for, which is unlimited where it is free."""
        if not self._peaks:
            return np.full(len(self._given.most_mw), inf)
        peak, is_charged = self._peaks[0]
        return np.where(is_charged, self._given.swap_mwh * self._program.value[peak], inf)

    @property
    def first_cost(self) -> float:
        """The plan's estimate of what generating its first interval's load costs. Under a tariff it needs none."""
        return self._money * float(self._program.value[self._theta[0]]) if self._by_cuts else inf

    @property
    def flat_out(self) -> Bools:
        """The stations that are to charge all that their batteries can take in the first interval."""
        flat_out: Bools = self._program.value[self._power[:, 0]] >= 0.99 * self._most_now
        return flat_out

    @property
    def battery_value(self) -> Floats:
        """What one more swap now adds to the plan's cost, with the differences that steer EVs as it intends."""
        mean = float(self._program.dual[self._balances[..., 0]].sum(axis=0).mean())
        return self._money * min(mean, _MOST_VALUE) + self._given.neighbours.prices(self._steered_shares)

    @property
    def steered(self) -> Floats:
        """How many more EVs than forecast will choose each station in the next interval, at those values."""
        pairs, shares, swaps = self._given.neighbours, self._steered_shares, self._swaps[:, 0]
        return pairs.inflow(MOST_SHARE * shares * np.where(shares > 0, swaps[pairs.first], swaps[pairs.second]))

    @property
    def _steered_shares(self) -> Floats:
        shares: Floats = (self._program.value[self._moved[:, 0]] / self._movable[:, 0]).clip(-1, 1)
        return shares

    def _add_peak(self, price: PeakPrice) -> tuple[Ints, Bools]:
        program, power, mwh = self._program, self._power[:, price.steps], self._given.swap_mwh
        cost, most_mw = (
            _SURPRISE * price.per_mw * mwh / self._money,
            np.maximum(self._given.most_mw, price.paid_mw),
        )
        peak = program.columns(cost.shape, cost=cost, lower=price.paid_mw / mwh, upper=most_mw / mwh)
        program.rows(power.shape, (1, power), (-1, peak[:, None]), upper=0)
        return peak, cost > 0

    def _add_deficit(self, cost: Floats) -> None:
        """Add the deficit after each step, and the EVs that steering has brought a station by then."""
        program, envelope, hours, swaps = self._program, self._given.envelope, self._hours, self._swaps
        self._deficit = deficit = program.columns(swaps.shape, cost=cost, lower=-inf)
        self._gained = gained = program.columns(swaps.shape, lower=-inf)
        added = swaps + np.outer(envelope.deficit, np.arange(len(hours)) == 0)
        self._uncharged = added.cumsum(axis=1)
        """The deficit if nothing were charged and nobody steered."""
        energy = program.equations((1, deficit), (-1, earlier(deficit)), (hours, self._power), equal=added)
        self._balances = np.stack([energy, program.equations((1, gained), (-1, earlier(gained)), equal=0 * added)])

        # The first step has its exact limit. In the others, the deficit decays no faster than flat out.
        decays = hours[1:] / envelope.decay_h
        of_old = -np.expm1(-decays)
        terms = (hours[1:], self._power[:, 1:]), (-of_old, deficit[:, :-1])
        program.rows(swaps[:, 1:].shape, *terms, upper=(1 - of_old / decays) * swaps[:, 1:])

    def _add_steering(self) -> None:
        """Add the EVs that move from the first station of each pair of neighbours to the second, or back."""
        pairs, movable = self._given.neighbours, MOST_SHARE * self._swaps + 1e-3
        movable[:, 0] += MOST_SHARE * self._given.commits[:, 0]
        self._movable = (movable[pairs.first] + movable[pairs.second]) / 2
        self._moved = self._program.columns(
            self._movable.shape,
            (1, self._balances[:, pairs.first]),
            (-1, self._balances[:, pairs.second]),
            quadratic=np.maximum(pairs.most_cost / self._money, _STEERING)[:, None] / self._movable,
            lower=-movable[pairs.second],
            upper=movable[pairs.first],
        )

    def _add_stock(self) -> None:
        """Have enough stored for the swaps and the safety stock, or pay for the shortfall."""
        given, program, deficit, uncharged = self._given, self._program, self._deficit, self._uncharged
        envelope = given.envelope
        kept = given.reserve + given.margin
        between = envelope.least_stored(kept)
        least, bare, reserved = (
            between[:, 0],
            *(envelope.least_stored(extra)[:, 0] for extra in (0, given.reserve)),
        )
        margin, reserve = np.maximum(least - reserved, 1e-2), np.maximum(reserved - bare, 1e-2)
        wait = (_WAIT_PER_H + given.wait_cost_per_h / self._money) * self._hours
        risk = _RESERVE_RISK if given.reserve_is_firm else _RUSH_RISK
        short = np.stack(
            [
                program.columns(least.shape, quadratic=_MARGIN_RISK * wait / margin, upper=margin),
                program.columns(least.shape, cost=risk * wait, upper=reserve),
                program.columns(least.shape, cost=wait),
            ]
        )

        # A station's next batteries may lack little or nothing, so the least energy is convex in the EVs that it
        # gains. Three lines stand for it: one for fewer EVs, one for more, and one for a whole battery each.
        shift, shifts = _SHIFT * given.commits[:, 1:] + 1, _SHIFT * envelope.commits + 1
        fewer, more = (envelope.least_stored(kept + sign * shifts)[:, 0] for sign in (-1, 1))
        down, up = ((least - fewer) / shift).clip(0, 1), ((more - least) / shift).clip(0, 1)
        for slope, at_zero, differs in (
            (down, least, down < up - 0.05),
            (up, least, np.ones(up.shape, bool)),
            (np.ones(up.shape), least - (1 - up) * shift, up < 0.95),
        ):
            terms = (1, deficit[differs]), (slope[differs] - 1, self._gained[differs]), (-1, short[:, differs])
            program.rows((int(differs.sum()),), *terms, upper=(uncharged - at_zero)[differs])

        span_h = envelope.edges_h[1:] - envelope.edges_h[1 : between.shape[1], None]
        j, k, later = np.nonzero((span_h > 0) & (span_h <= _WINDOW_H) & (between[:, 1:] > 0.5))
        terms = (1, deficit[j, later]), (-1, deficit[j, k]), (-1, short[:, j, later])
        program.rows(j.shape, *terms, upper=uncharged[j, later] - uncharged[j, k] - between[j, 1 + k, later])
