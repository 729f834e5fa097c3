"""What the utility's verdicts have shown of the intervals ahead: planes below their cost, and limits on load."""

from dataclasses import dataclass, field
from math import ceil, inf

import numpy as np

from online.arrays import Floats
from online.operator.assignment.cuts import OptimalityCut
from online.protocol.clock import now_s
from online.protocol.links import Ask
from online.protocol.messages import FeasibilityCut, Verdict, Verify

_INSIDE = 1e-3
"""Limits are tangents to a curved edge. Drawn in by this share, a few of them give a load that fits."""
_QUERIES = 6
_SURPRISE = 0.02
"""A first step that costs this share more than the plan took it to is worth planning again."""


@dataclass
class Tariff:
    """Of one interval. Loads are in MW, and costs in $."""

    optimality_cuts: list[OptimalityCut] = field(default_factory=list)
    feasibility_cuts: list[FeasibilityCut] = field(default_factory=list)
    asked: list[Floats] = field(default_factory=list)

    def learn(self, load_mw: Floats, verdict: Verdict) -> None:
        self.asked.append(load_mw)
        if verdict.marginal is not None:
            if not verdict.convex:
                self.optimality_cuts.clear()  # each is only a local guide, so the newest is the best
            self.optimality_cuts.append(
                OptimalityCut(verdict.floor - float(verdict.marginal @ load_mw), verdict.marginal)
            )
        elif verdict.limit is not None and (size := float(np.abs(verdict.limit.weight).max())) > 1e-4:
            weight, bound = verdict.limit.weight / size, verdict.limit.bound / size
            self.feasibility_cuts.append(FeasibilityCut(weight, max(bound * (1 - _INSIDE), 0.0)))
        else:
            # Refused with no reason given, so all that we can do is to ask for less.
            self.feasibility_cuts.append(FeasibilityCut(np.ones(len(load_mw)), float(load_mw.sum()) / 2))

    def marginal(self, load_mw: Floats) -> Floats:
        return max(self.optimality_cuts, key=lambda plane: plane.offset + plane.slope @ load_mw).slope

    def novelty_mw(self, load_mw: Floats) -> float:
        """How far this load is from any that has been asked about."""
        return min((float(np.abs(load_mw - asked).sum()) for asked in self.asked), default=inf)


class Survey:
    """One interval's questions to the utility. `known` holds the tariffs by interval, and outlives it.

    Steps count from `now`. The utility knows one day ahead, so a later step is taken to repeat that day.
    Questions that only improve the plan stop at `until_s`.
    """

    def __init__(self, known: dict[int, Tariff], ask: Ask, now: int, interval_s: float, until_s: float) -> None:
        for past in [interval for interval in known if interval < now]:
            del known[past]
        self._known, self._ask, self._now = known, ask, now
        self._interval_s, self._until_s = interval_s, until_s
        self._day = ceil(86_400 / interval_s)
        self._verdicts: dict[tuple[int, bytes], Verdict] = {}

    async def carries(self, load_mw: Floats, step: int = 0) -> bool:
        return (await self._verdict(load_mw, step)).feasible

    async def sketch(self, steps: int, usual_mw: Floats) -> list[Tariff]:
        """A tariff with a plane for each step. One that has none of its own borrows from the step before."""
        tariffs, planes = [], [OptimalityCut(0.0, 0 * usual_mw)]
        for step in range(steps):
            tariff = self._tariff(step)
            if not tariff.asked and now_s() < self._until_s and not await self.carries(usual_mw, step):
                await self.carries(0 * usual_mw, step)
            planes = tariff.optimality_cuts or planes
            tariffs.append(tariff if tariff.optimality_cuts else Tariff(list(planes), tariff.feasibility_cuts))
        return tariffs

    async def refine(self, load_mw: Floats, near_mw: float) -> None:
        """Ask about the later loads that are least like any asked about, the soonest counting most."""
        novelty = np.array([self._tariff(step).novelty_mw(load) for step, load in enumerate(load_mw.T)])[1:]
        urgency = np.where(novelty > near_mw, novelty / (1 + np.arange(len(novelty))), 0)
        for later in np.argsort(-urgency, kind="stable")[:_QUERIES].tolist():
            if urgency[later] and now_s() < self._until_s:
                await self.carries(load_mw[:, 1 + later], 1 + later)

    async def confirms(self, load_mw: Floats, cost: float) -> bool:
        """Whether the feeder carries this load now at about that cost, or there is no time to try another."""
        verdict = await self._verdict(load_mw, 0)
        as_planned = verdict.feasible and verdict.floor - cost <= _SURPRISE * abs(verdict.floor) + 1e-3
        return as_planned or now_s() >= self._until_s

    async def _verdict(self, load_mw: Floats, step: int) -> Verdict:
        if (key := (step, load_mw.tobytes())) not in self._verdicts:
            time_s = (self._now + step % self._day) * self._interval_s
            self._verdicts[key] = await self._ask(Verify(time_s, load_mw))
            self._tariff(step).learn(load_mw, self._verdicts[key])
        return self._verdicts[key]

    def _tariff(self, step: int) -> Tariff:
        return self._known.setdefault(self._now + step % self._day, Tariff())
