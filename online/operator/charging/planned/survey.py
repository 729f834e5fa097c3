"""The operator's model of the grid: the cuts that the utility's verdicts give for each interval ahead."""

from contextlib import suppress
from dataclasses import dataclass, field
from math import ceil, inf

import numpy as np

from online.arrays import Floats
from online.convex.outcome import SolverFailure
from online.operator.assignment.cuts import OptimalityCut
from online.protocol.clock import now_s
from online.protocol.links import Ask
from online.protocol.messages import FeasibilityCut, Verdict, Verify

_CUT_TIGHTENING = 1e-3
"""Feasibility cuts are tangents to a curved boundary, so a load on one is just infeasible. Tightening them by this
share gives up a little capacity to reach a feasible load in a few queries."""
_GUESSED_SHARE = 0.9
"""After a refusal with no cut, the plan tries this share of the load. If the last plan is refused too, its load is
backed off by bisection. A lower share needs fewer queries, and leaves more of the feeder idle."""
_MAX_REFINEMENTS = 6
"""The most queries that one `refine` makes. A higher limit gives better cuts, but takes more of the deadline."""
_COST_TOLERANCE = 0.02
"""The plan is solved again if it underrates its first interval's cost by this share, trading time for accuracy."""


@dataclass
class IntervalCuts:
    """The cuts known for one interval, and the loads that were queried. Loads are in MW, and costs in $."""

    optimality_cuts: list[OptimalityCut] = field(default_factory=list)
    feasibility_cuts: list[FeasibilityCut] = field(default_factory=list)
    queried_mw: list[Floats] = field(default_factory=list)
    borrowed_cuts: list[OptimalityCut] = field(default_factory=list)
    """Another interval's optimality cuts. They are only a guess, and stand in until this one has its own."""

    @property
    def cost_cuts(self) -> list[OptimalityCut]:
        return self.optimality_cuts or self.borrowed_cuts

    def learn(self, load_mw: Floats, verdict: Verdict) -> None:
        """Add the cut that the utility's verdict on this load gives."""
        self.queried_mw.append(load_mw)
        if verdict.marginal is not None:
            if not verdict.convex:
                self.optimality_cuts.clear()  # Cuts on a non-convex cost hold only locally, so keep the newest.
            offset = verdict.floor - float(verdict.marginal @ load_mw)
            self.optimality_cuts.append(OptimalityCut(offset, verdict.marginal))
        elif cut := verdict.limit and verdict.limit.normalised():
            self.feasibility_cuts.append(FeasibilityCut(cut.weight, max(cut.bound * (1 - _CUT_TIGHTENING), 0.0)))
        else:
            # The utility refused the load without a usable cut, so the total is capped a little below it.
            self.feasibility_cuts.append(
                FeasibilityCut(np.ones(len(load_mw)), _GUESSED_SHARE * float(load_mw.sum()))
            )

    def marginal(self, load_mw: Floats) -> Floats:
        """Estimate each station's marginal cost, in $ a MW, as the slope of the highest cut at this load."""
        return max(self.cost_cuts, key=lambda cut: cut.offset + cut.slope @ load_mw).slope

    def novelty_mw(self, load_mw: Floats) -> float:
        """Return the L1 distance from this load to the nearest one that has been queried."""
        return min((float(np.abs(load_mw - other).sum()) for other in self.queried_mw), default=inf)


class Survey:
    """Makes one interval's queries to the utility, and adds their cuts to `known`, which is kept between surveys.

    `known` is keyed by interval, and steps count intervals from `now`. The utility knows one day ahead, so a later
    step is taken to repeat that day. Queries that only improve the plan stop at `until_s`, and the
    plan does without any of those that fail. `ask` reports the failure.
    """

    def __init__(
        self, known: dict[int, IntervalCuts], ask: Ask, now: int, interval_s: float, until_s: float
    ) -> None:
        for past in [interval for interval in known if interval < now]:
            del known[past]
        self._known, self._ask, self._now = known, ask, now
        self._interval_s, self._until_s = interval_s, until_s
        self._intervals_per_day = ceil(86_400 / interval_s)
        self._verdicts: dict[tuple[int, bytes], Verdict] = {}

    async def is_feasible(self, load_mw: Floats, step: int = 0) -> bool:
        """Whether the utility verifies this load at that step."""
        return (await self.verdict(load_mw, step)).feasible

    async def initial_cuts(self, steps: int, usual_mw: Floats) -> list[IntervalCuts]:
        """Return the cuts for each step, with at least one cut on the cost in each.

        A new interval is queried at `usual_mw`, and at no load if that is refused. A step that still has no
        optimality cut borrows those of the step before.
        """
        by_step, latest = [], [OptimalityCut(0.0, 0 * usual_mw)]
        for step in range(steps):
            cuts = self._cuts_at(step)
            with suppress(SolverFailure):
                if not cuts.queried_mw and now_s() < self._until_s and not await self.is_feasible(usual_mw, step):
                    await self.is_feasible(0 * usual_mw, step)
            cuts.borrowed_cuts, latest = latest, cuts.optimality_cuts or latest
            by_step.append(cuts)
        return by_step

    async def refine(self, load_mw: Floats, near_mw: float) -> None:
        """Query the plan's later loads that are over `near_mw` from any queried, favouring far and early ones."""
        novelty_mw = np.array([self._cuts_at(k).novelty_mw(load) for k, load in enumerate(load_mw.T)])[1:]
        urgency = np.where(novelty_mw > near_mw, novelty_mw / (1 + np.arange(len(novelty_mw))), 0)
        for later in np.argsort(-urgency, kind="stable")[:_MAX_REFINEMENTS].tolist():
            if urgency[later] and now_s() < self._until_s:
                with suppress(SolverFailure):
                    await self.is_feasible(load_mw[:, 1 + later], 1 + later)

    async def confirms(self, load_mw: Floats, cost: float) -> bool:
        """Whether the feeder carries this load now at about that cost in $, or no time is left to try another."""
        verdict = await self.verdict(load_mw)
        as_planned = verdict.feasible and verdict.floor - cost <= _COST_TOLERANCE * abs(verdict.floor) + 1e-3
        return as_planned or now_s() >= self._until_s

    async def verdict(self, load_mw: Floats, step: int = 0) -> Verdict:
        if (key := (step, load_mw.tobytes())) not in self._verdicts:
            time_s = (self._now + step % self._intervals_per_day) * self._interval_s
            self._verdicts[key] = await self._ask(Verify(time_s, load_mw))
            self._cuts_at(step).learn(load_mw, self._verdicts[key])
        return self._verdicts[key]

    def _cuts_at(self, step: int) -> IntervalCuts:
        return self._known.setdefault(self._now + step % self._intervals_per_day, IntervalCuts())
