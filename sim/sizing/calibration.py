"""Correct the queueing model by the real runs of one design, on the same days.

Three things are read off the runs: how long an answer takes, the stations' prices, and where the feeder held
charging back. Three factors are then fitted, so that the model has as many late and unserved requests as the runs.
What still differs is carried over: a weight on each station's late swaps, and a constant for the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from online.arrays import Floats, Ints
from sim.sizing.evidence import RunEvidence
from sim.sizing.model import Behaviour, Prediction, StationModel

_CHARGE_STEPS = (0.6, 0.75, 0.85, 0.92, 0.96, 1, 1.04, 1.08, 1.15, 1.3, 1.6, 2.2, 3)
_BAY_STEPS = (0.7, 0.85, 0.93, 1, 1.07, 1.2, 1.5)
_FACTOR_RANGE = (0.5, 6.0)
_RELUCTANCE = 40
"""The weight of a change in the factors' logarithms, against an error in the square root of a count. Late swaps
come in clusters, so a smaller one lets the factors follow chance."""


@dataclass(frozen=True, eq=False)
class Correction:
    behaviour: Behaviour = field(default_factory=Behaviour)
    weight: Floats | float = 1.0
    """Of the late swaps, by their home."""
    more_late: float = 0.0
    more_unserved: float = 0.0
    lost: float = 0.0
    """The share of the requests that no hardware would serve."""
    more_lacking_kwh: Floats | float = 0.0

    def shares(self, predicted: Prediction, requests: Ints) -> tuple[Floats, Floats]:
        """By design and day, the late share of the swaps, and the share of the requests that are turned down."""
        late = (predicted.late_by_home * self.weight).sum(axis=2) / np.maximum(requests - predicted.unserved, 1)
        return late + self.more_late, predicted.unserved / np.maximum(requests, 1) + self.more_unserved


def calibrate(model: StationModel, design: Ints, runs: Sequence[RunEvidence], before: Correction) -> Correction:
    """`model` has the days of the runs, in their order."""
    known = before.behaviour
    read = Behaviour(
        delay_s=float(np.mean([run.delay_s for run in runs])),
        price=_prices(runs),
        feeder_kw=_feeder_kw(runs, known.feeder_kw),
    )
    steps = np.array([*product(_CHARGE_STEPS, _BAY_STEPS, [0] if read.price is None else [0, 0.3, 1])]).T
    charge, bay = (steps[:2] * np.vstack([known.charge_factor, known.bay_factor])).clip(*_FACTOR_RANGE)
    tried = replace(read, charge_factor=charge, bay_factor=bay, price_factor=steps[2])
    predicted = model.predict(np.repeat(design[None], len(charge), axis=0), tried)

    late, unserved = (each.mean(axis=1) for each in Correction().shares(predicted, model.requests))
    queue_late = predicted.queue_late.sum(axis=1) / np.maximum(model.requests - predicted.unserved, 1).sum(axis=1)
    real = np.mean([(run.late, run.queue_late, run.unserved - run.lost) for run in runs], axis=0)
    real_by_home, by_home = sum(run.late_by_home for run in runs), predicted.late_by_home.sum(axis=1)
    # The square root of a count has about the same noise whatever its size.
    counts = model.requests.sum() * np.vstack([real.clip(0), np.column_stack([late, queue_late, unserved])])
    error = ((np.sqrt(counts[1:] + 1) - np.sqrt(counts[0] + 1)) ** 2).sum(axis=1)
    error += ((np.sqrt(by_home + 1) - np.sqrt(real_by_home + 1)) ** 2).mean(axis=1)
    best = int((error + _RELUCTANCE * (np.log(steps[:2]) ** 2).sum(axis=0)).argmin())

    # A station's weight is drawn toward 1 by as many late swaps as a usual station has, and a few more.
    usual = np.mean(real_by_home) + 10
    weighted = Correction(weight=(real_by_home + usual) / (by_home[best] + usual))
    return replace(
        weighted,
        behaviour=replace(read, charge_factor=charge[best], bay_factor=bay[best], price_factor=steps[2, best]),
        more_late=real[0] - weighted.shares(predicted, model.requests)[0][best].mean(),
        more_unserved=real[2] - unserved[best],
        lost=float(np.mean([run.lost for run in runs])),
        more_lacking_kwh=np.mean([run.lacking_kwh for run in runs] - predicted.lacking_kwh[best], axis=0),
    )


def _prices(runs: Sequence[RunEvidence]) -> Floats | None:
    """How much dearer each station is than the cheapest, by interval, or None if none ever is."""
    price = np.array([run.price for run in runs])
    above: Floats = np.nan_to_num(price - price.min(axis=2, keepdims=True)).mean(axis=0)
    return above if above.max() > 1e-9 else None


def _feeder_kw(runs: Sequence[RunEvidence], known_kw: Floats | None) -> Floats:
    """The mean load at which the feeder held a station back, where it did. Elsewhere the known limits stay."""
    held_kw = np.ma.masked_invalid([run.feeder_kw for run in runs]).mean(axis=0)
    return np.where(np.ma.getmaskarray(held_kw), np.inf if known_kw is None else known_kw, held_kw.data)
