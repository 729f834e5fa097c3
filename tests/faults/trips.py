"""Every trip of a scenario as the auditor measures it, so that no judge relies on the travel model."""

from functools import lru_cache

import numpy as np

from sim.audit.roads import Roads
from sim.audit.travel import Lines


def trips(scenario, roam_km=0.0):
    """Request by station: the least km, and the most km and seconds, infinite if there may be no route."""
    places, stations = _places(scenario), range(len(scenario.stations))
    roams_km = np.broadcast_to(roam_km, len(places)).tolist()
    found = [
        [_travel(scenario).trip(at, j, km) for j in stations] for at, km in zip(places, roams_km, strict=True)
    ]
    least_km, most_km, _, most_s, sure = np.moveaxis(np.array(found), 2, 0)
    return least_km, np.where(sure, most_km, np.inf), np.where(sure, most_s, np.inf)


@lru_cache(1)
def _travel(scenario):
    return Roads(scenario, _places(scenario)) if scenario.config.roads else Lines(scenario)


def _places(scenario):
    return [tuple(place) for place in scenario.demand.xy_km.tolist()]
