"""The cheapest design that meets the target in the corrected model, by local search.

A step takes two passes of the model. The first changes one part of one station at a time, which shows what each
costs in service. The second tries the combinations of those changes that promise the most.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from online.arrays import Floats, Ints
from scenarios.draws import stream
from sim.sizing import days
from sim.sizing.calibration import Correction
from sim.sizing.design import BATTERIES, BAYS, CHARGERS, buildable, capital_cost, charged_with
from sim.sizing.model import Prediction, StationModel
from sim.sizing.target import MOST_BORROWED, MOST_LATE, Target

_SCALES = (0.5, 0.6, 0.7, 0.78, 0.85, 0.9, 0.94, 0.97, 1, 1.02, 1.04, 1.07, 1.1, 1.15, 1.2, 1.3, 1.5, 2, 3)
_STEP_SHARES = (0.08, 0.03, 0.01)
"""A part is changed by these shares of its number in turn, and always by at least one."""
_MOST_STEPS = 12
_LEAST_GAIN = 0.002
"""A step that saves less than this share of the cost is the last of its size."""
_STRICTER = 0.85
_PREFIXES = (0, 1, 2, 3, 5, 8, 12, 18, 27, 40, 60, 90)
_DRAWN, _LEAST_KEPT, _KEPT_REQUESTS = 8000, 48, 500_000
"""So many combinations are drawn at random. The most promising are tried: more, the fewer the model's requests."""


@dataclass(frozen=True, eq=False)
class Scores:
    """The model's figures for some designs."""

    designs: Ints
    cost: Floats
    late: Floats
    unserved: Floats
    load: Floats
    """The largest share of any of the target's allowances that a design takes. Up to 1, it meets the target."""
    harm: Floats
    """A smoother measure of the same, by which changes are ranked."""

    def cheapest(self) -> int | None:
        """The cheapest design that meets the target."""
        best = int(np.lexsort((self.harm, self.cost, self.load > 1))[0])
        return best if self.load[best] <= 1 else None


@dataclass(frozen=True, eq=False)
class Descent:
    model: StationModel
    """Its first day is the scenario as written."""
    correction: Correction
    target: Target
    margin: float
    """How far inside the target the mean must be, in standard deviations of a day."""
    allowance: float = 1.0
    """The share of the late and unserved requests that the target allows, which a design may have."""
    least: Ints | int = 1
    """No design has fewer of any part."""

    def scores(self, designs: Floats | Ints) -> Scores:
        model, scenario = self.model, self.model.scenario
        whole = buildable(scenario, np.maximum(designs, self.least))
        distinct, entry = np.unique(whole, axis=0, return_inverse=True)
        predicted = model.predict(distinct, self.correction.behaviour)
        late, unserved = self.correction.shares(predicted, model.requests)
        spare = max(self.target.most_unserved - self.correction.lost, 1e-12)
        borrowed = self._borrowed(predicted)
        late_bound, unserved_bound = (
            each.mean(axis=1) + self.margin * each.std(axis=1, ddof=1) for each in (late, unserved)
        )
        # The day as written must meet the target by itself, if it can.
        own_late = late[:, 0] * (days.always_late(scenario, self.target.limit_s) <= MOST_LATE)
        loads = np.maximum(late_bound, own_late) / MOST_LATE, np.maximum(unserved_bound, unserved[:, 0]) / spare
        load = np.max([*loads, borrowed], axis=0) / self.allowance
        smooth = late.mean(axis=1) / MOST_LATE + unserved.mean(axis=1) / max(spare, 0.002) + borrowed / 10
        figures = (late.mean(axis=1), unserved.mean(axis=1) + self.correction.lost, load, smooth)
        return Scores(whole, capital_cost(scenario, whole), *(each[entry.ravel()] for each in figures))

    def stricter_than(self, design: Ints) -> "Descent":
        """The same search, in which a design must do clearly better than this one, which has missed the target."""
        load = float(self.scores(design[None]).load[0])
        return replace(self, allowance=self.allowance * float(np.clip(_STRICTER * load, 0.5, 1)))

    def scaled(self, design: Ints) -> Scores:
        """The design with more or fewer of each kind of part, at all stations alike."""
        # Stations round up at different points, so that a small factor changes a few of them.
        dither = np.linspace(0, 1, design.shape[1], endpoint=False)
        factors = [(scale, scale, bays) for scale, bays in product(_SCALES, (1, 1.25, 2))]
        factors += [(scale, 1, 1) for scale in _SCALES] + [(scale, 3, 3) for scale in (3, 6, 12)]
        # Charging more evenly from a larger stock can do better still, where power is limited.
        factors += [*product((1.2, 1.5, 2, 3), (0.5, 0.6, 0.7, 0.85), (1, 2))]
        return self.scores(design * np.array(factors)[:, :, None] - dither)

    def cheapest(self, start: Ints) -> Ints | None:
        """Search from this design. The result is None if no multiple of it meets the target."""
        found = self.scaled(start)
        if (best := found.cheapest()) is None:
            return None
        design: Ints = found.designs[best]
        for step in dict.fromkeys(np.ceil(share * design).astype(np.int64).tobytes() for share in _STEP_SHARES):
            for _ in range(_MOST_STEPS):
                before = capital_cost(self.model.scenario, design)
                design = self._step(design, np.frombuffer(step, np.int64).reshape(design.shape))
                if capital_cost(self.model.scenario, design) > (1 - _LEAST_GAIN) * before:
                    break
        return design

    def _step(self, design: Ints, step: Ints) -> Ints:
        single = np.diag(step.ravel()).reshape(-1, *design.shape)
        near = self.scores(design + np.concatenate([0 * single[:1], single, -single]))
        moves, cost, harm = near.designs - design, near.cost - near.cost[0], near.harm - near.harm[0]
        # The removals that harm least for what they save, against the additions that help most for their cost.
        ranked = np.argsort(harm / np.abs(cost).clip(1e-9), kind="stable")
        removals, additions = ranked[cost[ranked] < 0], ranked[cost[ranked] > 0]
        chosen = [np.append(removals[:r], additions[:a]) for r, a in product(_PREFIXES, _PREFIXES[:5])]
        uses = np.array([np.bincount(each, minlength=len(moves)) for each in chosen])
        changes = np.linspace(2, 14, _DRAWN)[:, None]
        drawn = stream(0, "sizing", design.tolist()).poisson(changes / len(moves), (_DRAWN, len(moves)))
        # Changes that cancel would be ranked as if both did harm.
        ups, downs = drawn[:, 1 : 1 + len(single)], drawn[:, 1 + len(single) :]
        drawn = np.unique(np.hstack([0 * drawn[:, :1], (ups - downs).clip(0), (downs - ups).clip(0)]), axis=0)
        kept = max(_LEAST_KEPT, _KEPT_REQUESTS // max(int(self.model.requests.sum()), 1))
        uses, drawn = uses[uses @ cost < 0], drawn[drawn @ cost < 0]
        uses = np.vstack([uses, drawn[np.argsort(drawn @ harm, kind="stable")[:kept]]])
        tried = self.scores(
            np.vstack([near.designs[[0, near.cheapest() or 0]], design + np.tensordot(uses, moves, 1)])
        )
        better: Ints = tried.designs[tried.cheapest() or 0]
        return better

    def steady_state(self, design: Ints) -> tuple[Ints, bool]:
        """Each station's full batteries when the demand begins again, and whether its chargers keep up with it."""
        predicted = self.model.predict(design[None], self.correction.behaviour)
        lacking_kwh = predicted.lacking_kwh[0].mean(axis=0) + self.correction.more_lacking_kwh
        return charged_with(self.model.scenario, design, lacking_kwh), bool(self._borrowed(predicted)[0] <= 1)

    def _borrowed(self, predicted: Prediction) -> Floats:
        """The fall in stock over a day, as a share of what is allowed."""
        share: Floats = predicted.borrowed.sum(axis=(1, 2)) / max(self.model.requests.sum(), 1)
        return share / MOST_BORROWED


def rule_of_thumb(model: StationModel) -> Ints:
    """Enough of each part for the EVs whose home each station is, at their busiest."""
    scenario, swap_s = model.scenario, days.swap_s(model.scenario)
    away_s = model.charge_s + float(swap_s.mean()) + (0 if scenario.answers_at_once else scenario.interval_s)
    design = np.zeros((3, len(swap_s)))
    design[BATTERIES], design[CHARGERS] = model.busiest(away_s), model.busiest(model.charge_s)
    design[BAYS] = model.busiest(900) * swap_s / 900
    return buildable(scenario, design)
