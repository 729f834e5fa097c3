"""The search: the model proposes a design, real runs correct the model, and fresh seeds confirm the result.

Where the model finds no design, or cannot be made to agree with the runs, a generous design is run instead. If
that misses the target too, the target is taken to be unreachable. Otherwise it is cut down by bisection.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count, islice
from statistics import fmean
from typing import Literal

import numpy as np

from online.arrays import Bools, Ints
from sim.sizing import causes, days
from sim.sizing.calibration import Correction, calibrate
from sim.sizing.causes import Cause
from sim.sizing.descent import Descent, Scores, rule_of_thumb
from sim.sizing.design import BATTERIES, BAYS, CHARGERS, buildable, capital_cost
from sim.sizing.evidence import RunEvidence
from sim.sizing.model import StationModel
from sim.sizing.runner import Attempt, Purpose, Runner
from sim.sizing.target import MOST_LATE, Target, standard_errors

Status = Literal["confirmed", "unconfirmed", "unreachable", "failed"]

_MODEL_REQUESTS, _MOST_MODEL_DAYS = 45_000, 64
"""The model has days enough for this many requests. Fewer are quicker, and fit the design to their luck."""
_ROUNDS, _CUTS, _BISECTIONS, _CONFIRMATIONS = 5, 4, 5, 3
_AGREEMENT = 0.02
"""The search ends when a design meets the target, and the corrected model cannot save this share of its cost."""
_STALLED = 0.8
"""The model is given up if a design far from the target still has this share of the last one's bad outcomes."""
_CUT = 0.93
"""A design with this share of the batteries and chargers is run too, in case the model is too cautious."""
_AFTER_FAILING, _GROWTH = 0.7, 1.1
_EVEN_SPARE = 1.15
"""A design that charges evenly has chargers for this many times its mean need."""


@dataclass(frozen=True, eq=False)
class Finding:
    status: Status
    attempt: Attempt | None = None
    """The design that was confirmed, or else the one whose runs show why none was."""
    causes: Sequence[Cause] = ()
    frontier: Scores | None = field(default=None, repr=False)


class Search:
    """It searches on the scenario's own seed and the next `seeds`, and confirms on twice as many fresh ones."""

    def __init__(self, runner: Runner, seeds: int) -> None:
        self._runner, self._scenario, self._target = runner, runner.scenario, runner.target
        self._fresh_count, own = 2 * seeds, self._scenario.config.seed
        self._unused: Iterator[int] = (seed % 2**63 for seed in count(own))
        wanted = min(_MODEL_REQUESTS // len(self._scenario.demand), _MOST_MODEL_DAYS)
        model_seeds = list(islice(self._unused, max(wanted, 1 + seeds)))
        self._seeds = model_seeds[: 1 + seeds]
        # A confirmation needs its mean to be some standard errors inside the target. One more is left for luck.
        margin = (standard_errors(self._fresh_count) + 1) / self._fresh_count**0.5
        self._descent = Descent(self._model_of(model_seeds), Correction(), self._target, margin)

    def find(self) -> Finding:
        if found := causes.before_any_run(self._descent.model, self._target):
            return Finding("unreachable", None, found)
        if (design := self._by_model()) is not None:
            return self._confirmed(self._cut_down(design))
        passed = [attempt for attempt in self._runner.attempts if self._meets(attempt)]
        roomy = min(passed, key=self._cost) if passed else self._probe()
        if not self._meets(roomy):
            return Finding("unreachable", roomy, causes.from_runs(self._descent.model, self._target, roomy))
        return self._confirmed(self._bisected(roomy.design), roomy.design)

    def _by_model(self) -> Ints | None:
        """The design on which the model and the runs agree, if they come to."""
        design, last = rule_of_thumb(self._descent.model), None
        allowed = MOST_LATE + self._target.most_unserved
        for rounds in range(_ROUNDS + 1):
            if self._descent.correction.lost > self._target.most_unserved:
                break
            if (proposed := self._descent.cheapest(design)) is None:
                break
            design, cost = proposed, capital_cost(self._scenario, proposed)
            if last and self._meets(last) and cost >= (1 - _AGREEMENT) * self._cost(last):
                return design
            if rounds == _ROUNDS:
                break
            before, last = last, self._try(design, batches_to_come=1 + (last is None))
            if before and _bad_share(last) > max(_STALLED * _bad_share(before), 2 * allowed):
                break
            self._correct(last)
            if not self._meets(last):
                self._descent = self._descent.stricter_than(design)
        return None

    def _cut_down(self, design: Ints) -> Ints:
        for _ in range(_CUTS):
            smaller = buildable(self._scenario, np.floor(design * np.array([[_CUT], [_CUT], [1]])))
            if (smaller == design).all() or not self._meets(self._try(smaller), strictly=True):
                break
            design = smaller
        return design

    def _probe(self) -> Attempt:
        """Run an ample design, and if that misses, one that charges evenly, which a limit on peaks may favour."""
        model, tried = self._descent.model, [1.5 * attempt.design for attempt in self._runner.attempts]
        ample = np.max([2.0 * rule_of_thumb(model) + 1, *tried], axis=0)
        first = self._from_its_own_stock(buildable(self._scenario, ample))
        if self._meets(first) or fmean(run.lost for run in first.runs) > self._target.most_unserved:
            return first
        even = ample.copy()
        even[BATTERIES] += model.busiest(model.period_s) / 2
        even[CHARGERS] = _EVEN_SPARE * causes.needed_kw(model)[0] / self._scenario.config.fleet.charge_kw
        second = self._from_its_own_stock(buildable(self._scenario, even))
        return second if self._meets(second) else first

    def _from_its_own_stock(self, design: Ints) -> Attempt:
        """Run a probe from the plain model's stock, and again from what the runs leave if that was too much."""
        self._descent = replace(self._descent, correction=Correction())
        attempt = self._try(design, "probe")
        if attempt.keeps_up and attempt.misses(self._target) == ["stock"]:
            self._correct(attempt)
            return self._try(design, "probe")
        return attempt

    def _bisected(self, roomy: Ints) -> Ints:
        """Move from a design that meets the target toward a smaller one, for as long as the runs allow."""
        cost = capital_cost(self._scenario, roomy)
        missed = [each for each in self._runner.attempts if not self._meets(each) and self._cost(each) < cost]
        tight = max(missed, key=self._cost).design if missed else rule_of_thumb(self._descent.model) // 2
        tight = np.minimum(tight, roomy)
        for left in reversed(range(_BISECTIONS)):
            between = buildable(self._scenario, (tight + roomy) // 2)
            if self._meets(self._try(between, batches_to_come=left), strictly=True):
                roomy = between
            else:
                tight = between
        return roomy

    def _confirmed(self, design: Ints, roomy: Ints | None = None) -> Finding:
        for left in reversed(range(_CONFIRMATIONS)):
            attempt = self._on_fresh_seeds(design)
            self._correct(attempt)
            if self._meets(attempt, strictly=True):
                return Finding("confirmed", attempt, frontier=self._descent.scaled(design))
            if left:
                design = self._grown(attempt, roomy)
        found = causes.from_runs(self._descent.model, self._target, attempt)
        return Finding("unconfirmed", attempt, found, self._descent.scaled(design))

    def _on_fresh_seeds(self, design: Ints) -> Attempt:
        """One bad day can leave a good design in doubt, so a narrow pass gets as many seeds again."""
        seeds, start = self._seeds[:1], self._descent.steady_state(design)
        for _ in range(2):
            seeds += islice(self._unused, self._fresh_count)
            attempt = self._runner.run("confirmation", design, *start, seeds, 0)
            if self._meets(attempt, strictly=True) or not self._meets(attempt):
                break
        return attempt

    def _grown(self, failed: Attempt, roomy: Ints | None) -> Ints:
        """A larger design: toward one that is known to do well, or by the model, or else larger all round."""
        design = failed.design
        if roomy is not None:
            grown: Ints | None = buildable(self._scenario, (design + roomy) / 2)
        else:
            # On the days that it failed on, the design must now do well with room to spare.
            model = self._model_of([run.seed for run in failed.runs])
            grown = replace(self._descent, model=model, allowance=_AFTER_FAILING, least=design).cheapest(design)
        if grown is not None and (grown != design).any():
            return grown
        larger = _GROWTH * design.astype(float)
        larger[BAYS] = np.where(short_of_bays(failed.runs, self._target), larger[BAYS], design[BAYS])
        return buildable(self._scenario, larger)

    def _try(self, design: Ints, purpose: Purpose = "search", batches_to_come: int = 0) -> Attempt:
        to_come = batches_to_come * len(self._seeds) + 1 + self._fresh_count
        return self._runner.run(purpose, design, *self._descent.steady_state(design), self._seeds, to_come)

    def _correct(self, attempt: Attempt) -> None:
        model = self._model_of([run.seed for run in attempt.runs])
        correction = calibrate(model, attempt.design, attempt.runs, self._descent.correction)
        self._descent = replace(self._descent, correction=correction)

    def _model_of(self, seeds: Sequence[int]) -> StationModel:
        scenario = self._scenario
        scenarios = [scenario, *(days.another_day(scenario, seed) for seed in seeds[1:])]
        return StationModel(scenarios, days.period_s(scenario), self._target.limit_s)

    def _meets(self, attempt: Attempt, *, strictly: bool = False) -> bool:
        return not attempt.misses(self._target, strictly=strictly)

    def _cost(self, attempt: Attempt) -> float:
        return float(capital_cost(self._scenario, attempt.design))


def short_of_bays(runs: Sequence[RunEvidence], target: Target) -> Bools:
    """The stations with the most late swaps, if the wait is in doubt and queues made most of those swaps late."""
    queued = sum(run.queue_late for run in runs) > sum(run.late for run in runs) / 2
    late = np.sum([run.late_by_home for run in runs], axis=0)
    short: Bools = (late >= late.mean()) & (queued and "wait" in target.misses(runs, strictly=True))
    return short


def _bad_share(attempt: Attempt) -> float:
    return fmean(run.late + run.unserved for run in attempt.runs)
