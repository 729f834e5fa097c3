"""What the energy left in the batteries is worth, so that runs which end with different stocks can be compared.

A kWh that is in stock at the end serves one of the swaps that follow. Had it not been there, the operator would
have bought it between the end and that swap, at the cheapest time. That is its value. The first kWh at a station
are needed at once, and are worth the price of the moment. The last may wait for the night or for the noon sun.

So a run gains nothing by ending empty before a rush, and loses nothing by leaving its charging for cheaper hours.
The value depends on the scenario alone, and on no method.
"""

from contextlib import suppress
from functools import cache
from math import ceil

import numpy as np

from online.arrays import Floats
from online.convex.outcome import SolverFailure
from online.ev.travel import nearest_station
from online.utility.grid import Conditions, GridModel
from scenarios.calendar import DAY_S
from scenarios.scenario import Scenario
from sim.records.stock_value import StockValue

_PARTS = 10
"""A station's batteries are valued in this many equal parts."""
_STEP_S = 1800
_STEPS = DAY_S // _STEP_S
"""Energy that is not needed within a day is taken to be bought within it all the same."""


def stock_value(scenario: Scenario, grid: GridModel | None) -> StockValue:
    """The scenario's own flat figure, or else the cost of buying the energy after the run's end."""
    fleet = scenario.config.fleet
    capacity_kwh = scenario.batteries.astype(float) * fleet.battery_kwh
    if fleet.stored_value_per_kwh is not None:
        return StockValue(capacity_kwh, np.full((len(capacity_kwh), 1), fleet.stored_value_per_kwh))
    times_s = scenario.nominal_intervals * scenario.interval_s + _STEP_S * np.arange(_STEPS, dtype=np.float64)
    demand_kwh, swap_kwh = _usual_demand_kwh(scenario, times_s)
    prices, rent = _costs_per_kwh(scenario, grid, times_s, demand_kwh.mean(axis=1) / fleet.charge_efficiency)
    stored_kw = np.minimum(scenario.chargers * fleet.charge_kw, scenario.connection_kw) * fleet.charge_efficiency
    charge_steps = swap_kwh / (fleet.charge_kw * fleet.charge_efficiency) * 3600 / _STEP_S
    per_kwh = np.zeros((len(capacity_kwh), _PARTS))
    for j, part in np.ndindex(per_kwh.shape):
        kwh = (part + 0.5) / _PARTS * capacity_kwh[j]
        busy_steps = min(ceil(max(charge_steps, kwh / max(stored_kw[j], 1e-9) * 3600 / _STEP_S, 1)), _STEPS)
        needed_after = max(int(demand_kwh[j].cumsum().searchsorted(kwh)), busy_steps)
        per_kwh[j, part] = _least_price(prices[j, :needed_after], float(rent[j]), busy_steps)
    return StockValue(capacity_kwh, (-np.sort(-per_kwh) / fleet.charge_efficiency).round(8))


def _least_price(prices: Floats, rent: float, least_steps: int) -> float:
    """The least cost of a kWh that is bought in these steps, at even power in `least_steps` of them or more.

    `rent` is what a demand charge adds to a kWh at a load factor of 1. It favours buying in more of the steps.
    """
    cost = (np.sort(prices).cumsum() + rent * len(prices)) / np.arange(1, len(prices) + 1)
    return float(cost[least_steps - 1 :].min())


def _usual_demand_kwh(scenario: Scenario, times_s: Floats) -> tuple[Floats, float]:
    """The energy that EVs will ask of each station in the step from each time, and what one EV asks.

    The day after the run is taken to be like the run's own days. Hours that those lack get the mean rate.
    """
    demand, until_s = scenario.demand, float(times_s[0])
    kwh, steps = (1 - demand.soc) * scenario.config.fleet.battery_kwh, len(times_s)
    by_step = np.zeros((len(scenario.stations), steps))
    step = ((demand.time_s - until_s) // _STEP_S).astype(np.int64) % steps
    request, nearest = nearest_station(scenario.travel, demand.xy_km)
    np.add.at(by_step, (nearest, step[request]), kwh[request])
    whole_days, rest_s = divmod(until_s, DAY_S)
    covered = whole_days + np.clip(rest_s / _STEP_S - np.arange(steps)[::-1], 0, 1)
    mean_kwh = by_step.sum(axis=1, keepdims=True) / covered.sum()
    usual_kwh = np.where(covered >= 1, by_step / np.maximum(covered, 1), by_step + (1 - covered) * mean_kwh)
    return usual_kwh, float(kwh.sum()) / max(len(kwh), 1)


def _costs_per_kwh(
    scenario: Scenario, grid: GridModel | None, times_s: Floats, mean_kwh: Floats
) -> tuple[Floats, Floats]:
    """The price by station and step, and each station's demand charge for a kWh at a load factor of 1.

    Without a tariff it is the marginal cost of generation, while the stations draw `mean_kwh` a step.
    """
    if (tariff := scenario.tariff) is not None:
        first_s, last_s = tariff.month_s(float(times_s[0]) - 1)
        prices = np.column_stack([tariff.price_per_kwh(at_s, at_s + _STEP_S) for at_s in times_s.tolist()])
        return prices, tariff.demand_per_kw * 3600 / (last_s - first_s)
    nothing = np.zeros(len(mean_kwh))

    @cache
    def per_mwh(conditions: Conditions) -> Floats | None:
        if grid is None:
            return None
        with suppress(SolverFailure):  # A load at the feeder's limit may fail, and no load then stands in.
            if (price := grid.price_per_mwh(conditions, mean_kwh * 3.6 / _STEP_S)) is not None:
                return price
        return grid.price_per_mwh(conditions, nothing)

    found = [per_mwh(scenario.conditions(at_s)) for at_s in times_s.tolist()]
    # Where the feeder can carry nothing, energy is no cheaper than at any other time.
    dearest = np.max([price for price in found if price is not None] or [nothing], axis=0)
    return np.column_stack([dearest if price is None else price for price in found]) / 1000, nothing
