"""What a kWh left in a battery is worth, so that runs which end with different stocks can be compared."""

from collections import Counter

from online.utility.grid import GridModel
from scenarios.scenario import Scenario

_SAMPLES_S = range(0, 86_400, 1800)


def stored_value_per_kwh(scenario: Scenario, grid: GridModel) -> float:
    """The scenario's own figure, or else the mean marginal cost of storing a kWh over the first 24 hours.

    That cost is taken at the stations' buses with no station load, so it depends on neither method nor demand.
    """
    fleet = scenario.config.fleet
    if fleet.stored_value_per_kwh is not None:
        return fleet.stored_value_per_kwh
    per_mwh: list[float] = []
    for conditions, samples in Counter(map(scenario.conditions, _SAMPLES_S)).items():
        if (price := grid.idle_price_per_mwh(conditions)) is not None:
            per_mwh += samples * [float(price.mean())]
    return round(sum(per_mwh) / max(len(per_mwh), 1) / 1000 / fleet.charge_efficiency, 8)
