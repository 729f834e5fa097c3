"""The figures from station to station that the operator is given. It learns nothing else of the roads."""

import numpy as np

from online.arrays import Floats
from online.ev.road_graph import KM
from online.ev.travel import straight_km
from online.operator.policy import RoadCosts
from scenarios.scenario import Layout


def spacing_km(layout: Layout) -> Floats:
    """The drive from each station to each other. If there is no road either way, the straight line stands in."""
    xy_km = layout.station_xy_km
    if layout.roads is None:
        return layout.travel.distance_km(xy_km)
    by_road_km = _either_way(layout.roads.spacing[KM])
    return np.where(by_road_km < np.inf, by_road_km, straight_km(xy_km[:, None], xy_km))


def steering_cost(layout: Layout) -> Floats:
    """The cost of that drive. It is infinite if there is no road either way, as no price then moves EVs across."""
    if layout.roads is None:
        return layout.cost_per_km * spacing_km(layout)
    both, rates = _either_way(layout.roads.spacing), np.array(_rates(layout))
    linked = both[KM] < np.inf
    return np.where(linked, np.tensordot(rates, np.where(linked, both, 0), 1), np.inf)


def road_costs(layout: Layout) -> RoadCosts | None:
    if layout.roads is None:
        return None
    cost = steering_cost(layout)
    spacing = np.where(cost < np.inf, cost, layout.cost_per_km * spacing_km(layout))
    return RoadCosts(spacing, layout.roads.extra_cost_bound(*_rates(layout)))


def _rates(layout: Layout) -> tuple[float, float]:
    """What a kilometre and a second cost."""
    return layout.config.fleet.travel_cost_per_km, layout.config.fleet.time_cost_per_h / 3600


def _either_way(spacing: Floats) -> Floats:
    """Where no road leads from one station to another, the way back stands in."""
    return np.where(spacing < np.inf, spacing, spacing.swapaxes(-1, -2))
