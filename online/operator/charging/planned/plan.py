"""The charging plan for one horizon, as a linear program over stations j and intervals k:

    minimise    sum of theta[k]  +  travel of steered EVs  +  waiting  +  shortfalls in the safety stock
                -  a small reward for each full battery  -  end value * energy stored at the end
    subject to  theta[k] >= each optimality cut of interval k at load[:, k]
                load[:, k] meets each feasibility cut of interval k
                swaps[j, k] + waiting[j, k] = forecast[j, k] + waiting[j, k - 1] + steered in - steered out
                each swap takes a full battery and leaves a depleted one, in the flow of `Batteries`

theta[k] stands for the cost of generation. The dual of the row for swaps, at k = 0, is the value of a charged
battery. The plan may steer EVs to other stations, at a rising cost in travel, so two stations' values differ by
just enough to move the EVs that it wants moved.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.convex.outcome import required
from online.operator.charging.planned.batteries import Batteries
from online.operator.charging.planned.cuts import add_feasibility_cuts, add_optimality_cuts
from online.operator.charging.planned.program import Program, earlier
from online.operator.charging.planned.survey import IntervalCuts

_NAME = "the charging plan"
_TOLERANCE = 1e-4
"""The solver's tolerance. A tighter one takes more iterations, for digits that the forecast does not have."""
_NEIGHBOURS = 3
"""EVs may be steered to this many nearest stations. A higher number pools stock better, but enlarges the LP."""
_DETOURS, _DETOUR_SHARES = np.array([0.1, 0.4, 0.8]), np.array([0.2, 0.4, 0.4])
"""The assumed cost of steering: 20% of a station's EVs would drive an extra 0.1 of the distance to a neighbour,
and so on. With longer detours the plan steers less, and the stations' battery values differ more."""
_SHORTFALL_PER_H, _WAIT_PER_H = 0.5, 10.0
"""Hourly penalties, in the LP's unit of cost, for a battery missing from the safety stock and for a waiting EV.
Higher ones buy better service with dearer energy."""
_READY_PER_H = 0.01
"""The hourly reward for a full battery, as a share of the dearest recharge. Stations fill the fullest first, and
this keeps the plan from counting on another order for a small gain. At equal prices it favours charging sooner."""


@dataclass(frozen=True)
class PlanInputs:
    """The inputs of a plan. Arrays are indexed by level, station and opening, as far as they have those axes."""

    batteries: Floats
    """The batteries that are on site and not reserved, by level and station."""
    coming: Floats
    """The depleted batteries that committed EVs have yet to leave at each station."""
    returned: Floats
    """The share of returned batteries that come in at each level."""
    chargers: Ints
    most_swaps: Floats
    """The swaps that each station can make in an interval, which is 0 if it is out of service."""
    demand: Floats
    safety: Floats
    """The safety stock. Like `demand`, it extends beyond the horizon by the time that a battery takes to fill."""
    spacing: Floats
    """The cost in $ of driving from each station to each other."""
    turnaround: float
    """Intervals from a commit until the EV has left its battery."""
    stride: float
    """Intervals of charging in a level."""
    interval_h: float
    charge_mw: float
    step_kwh: float
    """The energy that one charger stores in an interval."""

    @property
    def need(self) -> float:
        """The intervals of charging that a returned battery needs, on average."""
        return self.stride * float(self.returned @ np.arange(len(self.returned)))


class Plan:
    """The LP for one horizon. `cuts` has an entry for each interval, with at least one cut on its cost."""

    def __init__(self, given: PlanInputs, cuts: Sequence[IntervalCuts], end_value_per_kwh: Floats) -> None:
        self._given, self._cuts = given, cuts
        self._program = program = Program(_NAME, _TOLERANCE)
        self._steps = steps = len(cuts)
        prices = [given.charge_mw * known.cost_cuts[0].slope for known in cuts]
        credit = given.step_kwh * end_value_per_kwh
        # The LP's unit of cost is the dearest recharge of one battery, or the longest drive if that costs more.
        dearest = max(given.need, 1.0) * float(np.abs([*prices, credit]).max())
        self._cost_unit = max(dearest, float(given.spacing.max())) or 1.0
        credit = credit[:, None] / self._cost_unit

        self._theta = program.columns((steps,), cost=1.0, lower=-inf)
        ready = _READY_PER_H * given.interval_h * (dearest / self._cost_unit or 1.0)
        self._batteries = Batteries(
            program, given.batteries, given.chargers, steps, cost=-credit, stock_cost=-ready, stride=given.stride
        )
        self._add_swaps(credit * given.need)
        self._add_steering()
        self._add_safety_stock()

    def solve(self) -> None:
        """Solve the LP under the cuts as they now stand, since a new cut may have replaced an earlier one."""
        optimality = [(k, cut) for k, known in enumerate(self._cuts) for cut in known.cost_cuts]
        feasibility = [(k, cut) for k, known in enumerate(self._cuts) for cut in known.feasibility_cuts]
        program, unit_mw, charging = (
            self._program.extensible_copy(),
            self._given.charge_mw,
            self._batteries.charging,
        )
        add_optimality_cuts(program, optimality, unit_mw, charging, self._theta, self._cost_unit)
        add_feasibility_cuts(program, feasibility, unit_mw, charging)
        required(program.solve(), _NAME)  # To charge nothing is always feasible.
        self._program.value, self._program.dual = program.value, program.dual

    @property
    def load_mw(self) -> Floats:
        """The planned load by station and interval, rounded to a hundredth of a charger."""
        chargers = self._program.value[self._batteries.charging].clip(0, self._given.chargers[:, None])
        load_mw: Floats = (self._given.charge_mw * chargers.round(2)).round(9)
        return load_mw

    @property
    def first_cost(self) -> float:
        """The plan's estimate, in $, of the cost of its first interval's load."""
        return self._cost_unit * float(self._program.value[self._theta[0]])

    @property
    def charging_all(self) -> Bools:
        """The stations at which no depleted battery rests in the first interval."""
        resting: Floats = self._program.value[self._batteries.resting[1:, :, 0]].sum(axis=0)
        return resting < 0.05

    @property
    def battery_value(self) -> Floats:
        """What one more swap at each station in the first interval would add to the plan's cost, in $."""
        return self._cost_unit * self._program.dual[self._requests[:, 0]]

    @property
    def steered(self) -> Floats:
        """How many more EVs than forecast the plan sends to each station now."""
        value = self._program.value
        return value[self._swaps[:, 0]] + value[self._waiting[:, 0]] - self._given.demand[:, 0]

    def _add_swaps(self, energy_cost: Floats) -> None:
        """Add the swaps and the waiting EVs. `energy_cost` is the end value of the energy that a swap takes."""
        given, program, batteries = self._given, self._program, self._batteries
        level, station, opening = np.ogrid[: len(given.returned), : len(given.chargers), : self._steps + 1]
        share, (whole, late) = given.returned[:, None, None], divmod(given.turnaround, 1)
        demand, most = given.demand[:, : self._steps + 1], given.most_swaps[:, None]
        self._swaps = program.columns(
            demand.shape,
            batteries.leaves(station[0], opening[0]),
            batteries.joins(level, station, opening + int(whole), (1 - late) * share),
            batteries.joins(level, station, opening + int(whole) + 1, late * share),
            cost=energy_cost,
            upper=np.where(most > 0, np.maximum(most, demand + 1), 0),
        )
        coming = given.coming[:, None]
        program.columns(
            coming.shape, batteries.joins(level, station, np.array(1), share), lower=coming, upper=coming
        )
        self._waiting = waiting = program.columns(demand.shape, cost=_WAIT_PER_H * given.interval_h)
        self._requests = program.equations((1, self._swaps), (1, waiting), (-1, earlier(waiting)), equal=demand)
        # An EV that is still waiting at the end will need its battery all the same.
        owed = program.columns(energy_cost.shape, cost=energy_cost + 1)
        program.equations((1, owed), (-1, waiting[:, -1:]), equal=0 * energy_cost)

    def _add_steering(self) -> None:
        """Add the columns that move a station's demand to its neighbours, at a piecewise linear cost."""
        given, stations = self._given, len(self._given.chargers)
        apart = given.spacing + np.diag(np.full(stations, inf))
        near = np.argsort(apart, axis=1, kind="stable")[:, : min(_NEIGHBOURS, stations - 1)].T
        cost = _DETOURS[:, None, None] * apart[np.arange(stations), near] / self._cost_unit
        self._program.columns(
            (*cost.shape, self._steps + 1),
            (1, self._requests),
            (-1, self._requests[near]),
            cost=cost[..., None],
            upper=_DETOUR_SHARES[:, None, None, None] * given.demand[:, : self._steps + 1] / max(len(near), 1),
        )

    def _add_safety_stock(self) -> None:
        """Penalise stock below the safety level. Beyond the horizon, any battery that could be full counts."""
        given, program, resting = self._given, self._program, self._batteries.resting
        safety, penalty = given.safety[:, : self._steps + 1], _SHORTFALL_PER_H * given.interval_h
        shortfall = program.columns(safety.shape, cost=penalty)
        program.rows(safety.shape, (1, resting[0]), (1, shortfall), lower=safety)

        beyond = given.demand[:, self._steps + 1 :].cumsum(axis=1) + given.safety[:, self._steps + 1 :]
        ready = given.stride * np.arange(len(resting))[:, None, None] <= 1 + np.arange(beyond.shape[1])
        shortfall = program.columns(beyond.shape, cost=penalty)
        program.rows(beyond.shape, (ready, resting[..., -1:]), (1, shortfall), lower=beyond)
