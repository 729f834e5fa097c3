"""What a report needs of a feeder of either kind: the limits and phases of the logged voltages, and a drawing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from online.arrays import Floats, Ints
from online.utility.balanced.feeder import Feeder
from online.utility.unbalanced.feeder import UnbalancedFeeder
from sim.report.feeder_plan import FeederPlan, plan_of


@dataclass(frozen=True)
class FeederView:
    """Its arrays have an entry for each voltage in the log."""

    buses: int
    low_pu: Floats
    high_pu: Floats
    """The stated limits. They are infinite at a balanced feeder's substations."""
    phase: Ints
    """A position in `phases`, or 0 on a balanced feeder."""
    phases: Sequence[str]
    """Their names. A balanced feeder has none."""
    drawing: Feeder | FeederPlan
    drawn_values: int
    """How many voltages the drawing tells apart."""

    @property
    def limits_pu(self) -> tuple[set[float], set[float]]:
        """The different lower limits, and the different upper limits."""
        return set(self.low_pu.tolist()) - {-np.inf}, set(self.high_pu.tolist()) - {np.inf}


def view_of(feeder: Feeder | UnbalancedFeeder, station_buses: Sequence[str]) -> FeederView:
    buses = len(feeder.buses)
    if isinstance(feeder, UnbalancedFeeder):
        plan = plan_of(feeder, station_buses)
        low_pu, high_pu = (np.full(len(plan.phase), limit) for limit in (feeder.v_min_pu, feeder.v_max_pu))
        return FeederView(buses, low_pu, high_pu, plan.phase, plan.phases, plan, plan.drawn_values)
    low_pu, high_pu = np.full(buses, -np.inf), np.full(buses, np.inf)
    for i in feeder.tree.child:
        low_pu[i], high_pu[i] = feeder.buses[i].v_min_pu, feeder.buses[i].v_max_pu
    return FeederView(buses, low_pu, high_pu, np.zeros(buses, np.int64), (), feeder, buses)
