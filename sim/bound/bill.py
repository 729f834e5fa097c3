"""The operator's bill in the bound. It follows the meter of `sim.records.bill`, period for period."""

from math import ceil

import numpy as np

from online.arrays import Floats, Ints
from online.operator.charging.planned.program import Program
from scenarios.calendar import QUARTER_HOUR_S
from scenarios.scenario import Scenario
from scenarios.tariff import StationTariffs


def add_bill(
    program: Program, scenario: Scenario, tariff: StationTariffs, charging: Ints, chargers: Floats
) -> float:
    """Add the bill for the `charging` columns, and return about the most that a charger costs for an interval.

    Each interval's energy is split among the meter's periods, in each of which at most `chargers` can run.
    """
    (stations, intervals), interval_s = charging.shape, scenario.interval_s
    periods = [tariff.periods(k * interval_s, (k + 1) * interval_s) for k in range(intervals)]
    from_s, prices = map(np.concatenate, zip(*periods, strict=True))
    interval = np.repeat(np.arange(intervals), [len(starts_s) for starts_s, _ in periods])
    share = np.diff(from_s, append=intervals * interval_s) / interval_s
    kwh = scenario.config.fleet.charge_kw * interval_s / 3600
    in_quarter = interval_s / QUARTER_HOUR_S

    split = program.equations((-1, charging), equal=np.zeros(charging.shape))
    terms, dearest = [(1.0, split[:, interval])], kwh * float(np.abs(prices).max())
    if tariff.demand_per_kw.any():
        quarters_s = [round(scenario.calendar.quarter_hour_s(at_s)[0], 3) for at_s in from_s.tolist()]
        _, first, quarter = np.unique(quarters_s, return_index=True, return_inverse=True)
        months_s, month = np.unique([tariff.month_s(at_s) for at_s in from_s[first]], axis=0, return_inverse=True)
        billed = [_billed_share(scenario, intervals, *month_s) for month_s in months_s.tolist()]
        per_charger = scenario.config.fleet.charge_kw * np.outer(tariff.demand_per_kw, billed)
        peak = program.columns(per_charger.shape, cost=per_charger, upper=chargers[:, None])
        below_peak = program.rows((stations, len(first)), (-1, peak[:, month]), upper=0)
        terms.append((in_quarter, below_peak[:, quarter]))
        dearest += float(per_charger.max()) * min(in_quarter, 1)
    program.columns(prices.T.shape, *terms, cost=kwh * prices.T, upper=chargers[:, None] * share)
    return dearest


def _billed_share(scenario: Scenario, intervals: int, first_s: float, last_s: float) -> float:
    """The share of this month's demand charge that the shortest possible run pays.

    A run of no set length lasts at least until its last request is made.
    """
    asked_s = float(scenario.demand.time_s.max(initial=0)) - scenario.gather_s - 1e-3
    fewest = min(scenario.intervals or max(ceil(asked_s / scenario.interval_s), 1), intervals)
    days = scenario.calendar.days_between
    return max(days(max(first_s, 0), min(last_s, fewest * scenario.interval_s)), 0) / days(first_s, last_s)
