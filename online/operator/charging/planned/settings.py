"""The settings of planned charging."""

from dataclasses import dataclass

from online.arrays import Floats
from online.operator.charging.immediate import Immediate


@dataclass(frozen=True)
class PlanSettings:
    """What the plan is built from. All of it is the operator's own data."""

    stations: Immediate
    battery_kwh: float
    efficiency: float
    spacing: Floats
    """Station by station: the cost of driving from one to the other."""
    turnaround_s: float
    """The usual time from an EV's commit until it has left its depleted battery at the station."""
    patience_s: float
    interval_s: float
    horizon: int | None
    safety_stock: float | None
    """A share of each station's batteries, held on top of the margin for forecast error. None is the default."""
    end_value_per_kwh: float | None
    """The value of energy left at the horizon. None means the mean price of energy over the next horizon."""
    budget_s: float
    """After this long spent waiting for the utility, no further query is made to improve the plan."""
    posts_prices: bool
    """Whether requests' first choices are made under the last prices."""
    prices_stock: bool = True
    """Whether a battery's value is the plan's, or only that of its energy. The plan's is meant for a batch. Held
    for a whole interval of single requests it steers far too many, so those get a premium that follows stock."""
    asks_utility: bool = True
    wait_cost_per_h: float = 0.0
    """What the plan counts for an hour that an EV waits for a battery."""
