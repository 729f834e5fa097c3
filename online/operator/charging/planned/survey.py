"""The operator's model of the grid: the cuts that the utility's verdicts give for each step of the plan."""

from contextlib import suppress
from dataclasses import dataclass, field
from math import ceil, inf

import numpy as np

from online.arrays import Floats, Ints
from online.convex.outcome import SolverFailure
from online.operator.assignment.cuts import OptimalityCut
from online.operator.charging.planned.steps import intervals_in
from online.protocol.clock import now_s
from online.protocol.links import Ask
from online.protocol.messages import FeasibilityCut, Verdict, Verify

_CUT_TIGHTENING = 1e-3
"""Feasibility cuts are tangents to a curved boundary, so a load on one is just infeasible. Tightening them by this
share gives up a little capacity to reach a feasible load in a few queries."""
_GUESSED_SHARE = 0.9
"""After a refusal with no cut, the plan tries this share of the load. If the last plan is refused too, its load is
backed off by bisection. A lower share needs fewer queries, and leaves more of the feeder idle."""
_REFINEMENTS_PER_H = 8
"""How many later steps are queried in an hour of plans. More give better cuts, but take more of each deadline."""
_COST_TOLERANCE = 0.02
"""The plan is solved again if it underrates its first interval's cost by this share, trading time for accuracy."""
_MOST_CUTS = 8
"""An interval keeps its newest cuts of each kind. More describe it better, and enlarge the plan."""


@dataclass
class IntervalCuts:
    """The cuts known for one interval, and the loads that were queried. Loads are in MW, and costs in $.

    It may start with the cuts of an earlier interval. They are a guess, and each goes when a verdict belies it.
    """

    cost_cuts: list[OptimalityCut] = field(default_factory=list)
    limits: list[FeasibilityCut] = field(default_factory=list)
    queried_mw: list[Floats] = field(default_factory=list)
    carried_mw: list[Floats] = field(default_factory=list)
    """The queried loads that were found feasible."""

    def learn(self, load_mw: Floats, verdict: Verdict) -> None:
        """Add the cut that the utility's verdict on this load gives."""
        self.queried_mw.append(load_mw)
        if verdict.marginal is not None:
            # Cuts on a non-convex cost hold only locally, so only the newest is kept.
            highest = verdict.floor + 1e-4 * abs(verdict.floor) + 1e-6 if verdict.convex else -inf
            kept = [cut for cut in self.cost_cuts if cut.offset + cut.slope @ load_mw <= highest]
            offset = verdict.floor - float(verdict.marginal @ load_mw)
            self.cost_cuts = [*kept, OptimalityCut(offset, verdict.marginal)][-_MOST_CUTS:]
            self.carried_mw.append(load_mw)
            return
        if cut := verdict.limit and verdict.limit.normalised():
            limit = FeasibilityCut(cut.weight, max(cut.bound * (1 - _CUT_TIGHTENING), 0.0))
        else:
            # The utility refused the load without a usable cut, so the total is capped a little below it.
            limit = FeasibilityCut(np.ones(len(load_mw)), _GUESSED_SHARE * float(load_mw.sum()))
        self.limits = [*self.limits, limit][-_MOST_CUTS:]

    def marginal(self, load_mw: Floats) -> Floats:
        """Estimate each station's marginal cost, in $ a MW, as the slope of the highest cut at this load."""
        return max(self.cost_cuts, key=lambda cut: cut.offset + cut.slope @ load_mw).slope

    def novelty_mw(self, load_mw: Floats, *, costs: bool) -> float:
        """The distance from this load to the nearest that was queried. For limits alone, a lower load is known."""
        known = [np.abs(load_mw - other).sum() for other in self.queried_mw]
        if not costs:
            known += [np.maximum(load_mw - other, 0).sum() for other in (0 * load_mw, *self.carried_mw)]
        return float(min(known, default=inf))


class Survey:
    """Makes one interval's queries to the utility, and adds their cuts to `known`, which is kept between surveys.

    `known` is keyed by interval. Each step is judged by its first interval, which is `ahead` of `now`. The utility
    knows one day ahead, so a later step is taken to repeat that day. Queries that only improve the plan stop at
    `until_s`, and the plan does without any of those that fail. `ask` reports the failure. Under a tariff the
    utility's `costs` do not matter, and only its limits are looked for.
    """

    def __init__(
        self, known: dict[int, IntervalCuts], ask: Ask, now: int, interval_s: float, until_s: float, *, costs: bool
    ) -> None:
        self._known, self._ask, self._now, self._costs = known, ask, now, costs
        self._interval_s, self._until_s = interval_s, until_s
        self._per_day, self._per_hour = ceil(86_400 / interval_s), intervals_in(3600, interval_s)
        self._verdicts: dict[tuple[int, bytes], Verdict] = {}
        for past in [interval for interval in known if interval < now - now % self._per_hour]:
            del known[past]

    async def is_feasible(self, load_mw: Floats, ahead: int = 0) -> bool:
        """Whether the utility verifies this load that many intervals from now."""
        return (await self.verdict(load_mw, ahead)).feasible

    async def cuts(self, starts: Ints, first_mw: Floats) -> list[IntervalCuts]:
        """Return the cuts for the steps that start so far ahead, with one on the cost in each if that matters.

        An hour of which nothing is known is queried at `first_mw`, and for its cost at no load if that is refused.
        A step that still has no optimality cut borrows those of the step before.
        """
        by_step, latest = [], [OptimalityCut(0.0, 0 * first_mw)]
        for ahead in starts.tolist():
            cuts = self._cuts_at(ahead)
            if not (cuts.queried_mw or cuts.cost_cuts or cuts.limits) and now_s() < self._until_s:
                with suppress(SolverFailure):
                    if not await self.is_feasible(first_mw, ahead) and self._costs:
                        await self.is_feasible(0 * first_mw, ahead)
            latest = cuts.cost_cuts or latest
            by_step.append(cuts if cuts.cost_cuts or not self._costs else IntervalCuts(latest, cuts.limits))
        return by_step

    async def refine(self, starts: Ints, load_mw: Floats, near_mw: float) -> None:
        """Query the plan's later loads that are over `near_mw` from any queried, favouring far and early ones."""
        later = [(k, load) for k, load in zip(starts.tolist(), load_mw.T, strict=True) if 0 < k < self._per_day]
        novelty_mw = [self._cuts_at(ahead).novelty_mw(load, costs=self._costs) for ahead, load in later]
        # A step within an hour has that hour's cuts, and is queried when its own turn comes.
        urgency = [
            mw / (1 + ahead / self._per_hour) * (mw > near_mw and (self._now + ahead) % self._per_hour == 0)
            for mw, (ahead, _) in zip(novelty_mw, later, strict=True)
        ]
        for i in np.argsort(np.negative(urgency), kind="stable")[: ceil(_REFINEMENTS_PER_H / self._per_hour)]:
            if urgency[i] > 0 and now_s() < self._until_s:
                with suppress(SolverFailure):
                    await self.is_feasible(later[i][1], later[i][0])

    async def confirms(self, load_mw: Floats, cost: float) -> bool:
        """Whether the feeder carries this load now at about that cost in $, or no time is left to try another."""
        verdict = await self.verdict(load_mw)
        as_planned = verdict.feasible and verdict.floor - cost <= _COST_TOLERANCE * abs(verdict.floor) + 1e-3
        return as_planned or now_s() >= self._until_s

    async def verdict(self, load_mw: Floats, ahead: int = 0) -> Verdict:
        if (key := (ahead, load_mw.tobytes())) not in self._verdicts:
            time_s = (self._now + ahead % self._per_day) * self._interval_s
            self._verdicts[key] = await self._ask(Verify(time_s, load_mw))
            self._cuts_at(ahead).learn(load_mw, self._verdicts[key])
        return self._verdicts[key]

    def _cuts_at(self, ahead: int) -> IntervalCuts:
        """An interval's cuts. Until it has been queried, they are those of the last in its hour that was."""
        interval = self._now + ahead % self._per_day
        cuts = self._known.setdefault(interval, IntervalCuts())
        if not cuts.queried_mw:
            before = (
                self._known.get(k) for k in range(interval - 1, interval - interval % self._per_hour - 1, -1)
            )
            if earlier := next((other for other in before if other and other.queried_mw), None):
                cuts.cost_cuts, cuts.limits = earlier.cost_cuts, earlier.limits
        return cuts
