"""One look ahead, as a linear program over stations j and intervals k:

    minimise    sum of theta[k]  +  travel of steered EVs  +  waiting  +  gaps in the safety stock
                -  a little for each full battery  -  end value * energy stored at the end
    subject to  theta[k] >= every plane of tariff k at load[:, k];   load[:, k] within its limits
                swaps[j, k] + waiting[j, k] = forecast[j, k] + waiting[j, k - 1] + steered in - steered out
                each swap takes a full battery and leaves a depleted one, in the flow of `Batteries`

The dual of the row for swaps, at k = 0, is the value of a charged battery. Since the plan may steer too, at a
rising cost in travel, two stations' values differ by just enough to move the EVs that it wants moved.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.operator.charging.planned.batteries import Batteries
from online.operator.charging.planned.cuts import add_limits, add_planes
from online.operator.charging.planned.program import Program, earlier
from online.operator.charging.planned.survey import Tariff

_TOLERANCE = 1e-4
_NEIGHBOURS = 3
_DETOURS, _DETOUR_SHARES = np.array([0.1, 0.4, 0.8]), np.array([0.2, 0.4, 0.4])
"""Those shares of a station's EVs would lose these shares of the distance to a neighbour by going there."""
_THIN_PER_H, _WAIT_PER_H = 0.5, 10.0
"""For each hour, in dearest batteries: the cost of one missing from the safety stock, and of an EV that waits."""
_READY_PER_H = 0.01
"""What a full battery earns for being ready. The stations fill the fullest first, and this keeps the plan from
counting on any other order where that would gain it little. It also makes sooner win at equal prices."""


@dataclass(frozen=True)
class Premises:
    """Arrays are by level, station and opening, as far as they have those axes."""

    batteries: Floats
    """On site and not reserved."""
    coming: Floats
    """Depleted batteries that EVs with a commit have yet to leave."""
    returned: Floats
    """The share of such batteries at each level."""
    chargers: Ints
    most_swaps: Floats
    """In an interval. None at a station that is out of service."""
    demand: Floats
    safety: Floats
    """Like `demand`, it runs on beyond the horizon, for as long as a battery takes to fill."""
    spacing: Floats
    """The cost of driving from one station to another."""
    turnaround: float
    """Intervals from a commit until the EV has left its battery."""
    stride: float
    """Intervals of charging in a level."""
    interval_h: float
    charge_mw: float
    step_kwh: float
    """What a charger stores in an interval."""

    @property
    def need(self) -> float:
        """The intervals of charging that a returned battery needs, on average."""
        return self.stride * float(self.returned @ np.arange(len(self.returned)))


class Plan:
    """Solve it, teach its tariffs more, and solve it again. Each tariff needs one plane to begin with."""

    def __init__(self, given: Premises, tariffs: Sequence[Tariff], end_value_per_kwh: Floats) -> None:
        self._given, self._tariffs = given, tariffs
        self._program = program = Program(_TOLERANCE)
        self._taken = [(0, 0)] * len(tariffs)
        self._steps = steps = len(tariffs)
        prices = [given.charge_mw * tariff.optimality_cuts[0].slope for tariff in tariffs]
        worth = given.step_kwh * end_value_per_kwh
        # Costs are in units of the dearest battery, or of the longest drive if that is more.
        dearest = max(given.need, 1.0) * float(np.abs([*prices, worth]).max())
        self._dollars = max(dearest, float(given.spacing.max())) or 1.0
        worth = worth[:, None] / self._dollars

        self._theta = program.columns((steps,), cost=1.0, lower=-inf)
        ready = _READY_PER_H * given.interval_h * (dearest / self._dollars or 1.0)
        self._batteries = Batteries(
            program, given.batteries, given.chargers, steps, cost=-worth, stock_cost=-ready, stride=given.stride
        )
        self._serve(worth * given.need)
        self._steer()
        self._keep_stock()

    def solve(self) -> bool:
        planes, limits = [], []
        for k, (tariff, taken) in enumerate(zip(self._tariffs, self._taken, strict=True)):
            planes += [(k, plane) for plane in tariff.optimality_cuts[taken[0] :]]
            limits += [(k, limit) for limit in tariff.feasibility_cuts[taken[1] :]]
            self._taken[k] = len(tariff.optimality_cuts), len(tariff.feasibility_cuts)
        load = self._given.charge_mw, self._batteries.charging
        add_planes(self._program, planes, *load, self._theta, self._dollars)
        add_limits(self._program, limits, *load)
        return self._program.solve()

    @property
    def load_mw(self) -> Floats:
        chargers = self._program.value[self._batteries.charging].clip(0, self._given.chargers[:, None])
        load_mw: Floats = (self._given.charge_mw * chargers.round(2)).round(9)
        return load_mw

    @property
    def first_cost(self) -> float:
        """What the plan takes its first interval's load to cost."""
        return self._dollars * float(self._program.value[self._theta[0]])

    @property
    def flat_out(self) -> Bools:
        """The stations at which no depleted battery rests in the first interval."""
        resting: Floats = self._program.value[self._batteries.resting[1:, :, 0]].sum(axis=0)
        return resting < 0.05

    @property
    def battery_value(self) -> Floats:
        """In $: what one more swap at each station, now, would add to the plan's cost."""
        return self._dollars * self._program.dual[self._requests[:, 0]]

    @property
    def steered(self) -> Floats:
        """How many more EVs than forecast the plan sends to each station now."""
        value = self._program.value
        return value[self._swaps[:, 0]] + value[self._waiting[:, 0]] - self._given.demand[:, 0]

    def _serve(self, lost_energy: Floats) -> None:
        given, program, batteries = self._given, self._program, self._batteries
        level, station, opening = np.ogrid[: len(given.returned), : len(given.chargers), : self._steps + 1]
        share, (whole, late) = given.returned[:, None, None], divmod(given.turnaround, 1)
        demand, most = given.demand[:, : self._steps + 1], given.most_swaps[:, None]
        self._swaps = program.columns(
            demand.shape,
            batteries.leaves(station[0], opening[0]),
            batteries.joins(level, station, opening + int(whole), (1 - late) * share),
            batteries.joins(level, station, opening + int(whole) + 1, late * share),
            cost=lost_energy,
            upper=np.where(most > 0, np.maximum(most, demand + 1), 0),
        )
        coming = given.coming[:, None]
        program.columns(
            coming.shape, batteries.joins(level, station, np.array(1), share), lower=coming, upper=coming
        )
        self._waiting = waiting = program.columns(demand.shape, cost=_WAIT_PER_H * given.interval_h)
        self._requests = program.equations((1, self._swaps), (1, waiting), (-1, earlier(waiting)), equal=demand)
        # An EV that is still waiting at the end will need its battery all the same.
        owed = program.columns(lost_energy.shape, cost=lost_energy + 1)
        program.equations((1, owed), (-1, waiting[:, -1:]), equal=0 * lost_energy)

    def _steer(self) -> None:
        given, stations = self._given, len(self._given.chargers)
        apart = given.spacing + np.diag(np.full(stations, inf))
        near = np.argsort(apart, axis=1, kind="stable")[:, : min(_NEIGHBOURS, stations - 1)].T
        cost = _DETOURS[:, None, None] * apart[np.arange(stations), near] / self._dollars
        self._program.columns(
            (*cost.shape, self._steps + 1),
            (1, self._requests),
            (-1, self._requests[near]),
            cost=cost[..., None],
            upper=_DETOUR_SHARES[:, None, None, None] * given.demand[:, : self._steps + 1] / max(len(near), 1),
        )

    def _keep_stock(self) -> None:
        """Beyond the horizon, what counts as stock is whatever could have been filled by then."""
        given, program, resting = self._given, self._program, self._batteries.resting
        safety, thin = given.safety[:, : self._steps + 1], _THIN_PER_H * given.interval_h
        program.rows(safety.shape, (1, resting[0]), (1, program.columns(safety.shape, cost=thin)), lower=safety)

        beyond = given.demand[:, self._steps + 1 :].cumsum(axis=1) + given.safety[:, self._steps + 1 :]
        ready = given.stride * np.arange(len(resting))[:, None, None] <= 1 + np.arange(beyond.shape[1])
        program.rows(
            beyond.shape, (ready, resting[..., -1:]), (1, program.columns(beyond.shape, cost=thin)), lower=beyond
        )
