"""What energy costs in each step of a plan: by the tariff, or else by the utility's verdicts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.operator.charging.billing import Billing
from online.operator.charging.planned.steps import intervals_in
from online.operator.charging.planned.survey import IntervalCuts, Survey


@dataclass(frozen=True)
class PeakPrice:
    """The demand charge of one month, which covers the plan's `steps`."""

    steps: Bools
    paid_mw: Floats
    per_mw: Floats


@dataclass(frozen=True)
class Costs:
    per_mwh: Floats
    """The price of energy by station and step."""
    end_per_mwh: Floats
    """What it would cost to draw the energy that is lacking at the horizon."""
    peaks: Sequence[PeakPrice] = ()
    by_cuts: bool = False
    """Whether `per_mwh` is only an estimate, and the cost is that of the steps' optimality cuts."""


def tariff_costs(billing: Billing, now: int, edges: Ints, interval_s: float) -> Costs:
    """Energy after the horizon costs the mean of the next horizon, and its share of the demand charge."""
    horizon, peaks = int(edges[-1]), []
    per_mwh = 1000 * billing.prices_per_kwh(now, horizon + min(horizon, intervals_in(86_400, interval_s)))
    starts_s, lengths_s = (now + edges[:-1]) * interval_s, np.diff(edges) * interval_s
    this_month = starts_s < billing.month_ends_s(now * interval_s)
    for steps in (this_month, ~this_month):
        if billing.charges_demand and steps.any():
            from_s, span_s = float(starts_s[steps][0]), float(lengths_s[steps].sum())
            peaks.append(PeakPrice(steps, billing.peak_mw(from_s), billing.peak_price_per_mw(from_s, span_s)))
    by_step = np.add.reduceat(per_mwh[:, :horizon], edges[:-1], axis=1) / np.diff(edges)
    return Costs(by_step, per_mwh[:, horizon:].mean(axis=1) + billing.rent_per_mwh(now * interval_s), peaks)


async def generation_costs(
    survey: Survey, now: int, edges: Ints, interval_s: float, usual_mw: Floats
) -> tuple[Costs, list[IntervalCuts]]:
    """The marginal costs at the stations' usual load, and the cuts of each step."""
    horizon, hour = int(edges[-1]), intervals_in(3600, interval_s)
    after = horizon + -(now + horizon) % hour + np.arange(0, min(horizon, 24 * hour), hour)
    cuts = await survey.cuts(np.append(edges[:-1], after), usual_mw)
    per_mwh, steps = (
        np.column_stack([known.marginal(usual_mw) for known in cuts]) * 3600 / interval_s,
        len(edges) - 1,
    )
    return Costs(per_mwh[:, :steps], per_mwh[:, steps:].mean(axis=1), by_cuts=True), cuts[:steps]
