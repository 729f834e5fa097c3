"""What a kWh left in a battery is worth, so that runs which end with different stocks can be compared."""

from collections import Counter

import numpy as np

from online.utility.balanced.opf import Opf
from scenarios.scenario import Scenario

_SAMPLES_S = range(0, 86_400, 1800)


def stored_value_per_kwh(scenario: Scenario, opf: Opf) -> float:
    """The scenario's own figure, or else the mean marginal cost of storing a kWh over the first 24 hours.

    That cost is taken at the stations' buses with no station load, so it depends on neither method nor demand.
    """
    fleet, model = scenario.config.fleet, opf.model
    if fleet.stored_value_per_kwh is not None:
        return fleet.stored_value_per_kwh
    per_mwh: list[float] = []
    for conditions, samples in Counter(map(scenario.conditions, _SAMPLES_S)).items():
        if (found := opf.program.at(opf.terms(conditions), np.zeros(opf.stations))) is not None:
            per_mwh += samples * [float(found.marginal.mean()) * model.base_cost / model.base_mva]
    return round(sum(per_mwh) / max(len(per_mwh), 1) / 1000 / fleet.charge_efficiency, 8)
