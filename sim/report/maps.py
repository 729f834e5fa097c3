"""The two pictures that follow the slider: the map of assignments, and the feeder coloured by voltage."""

from dataclasses import replace

import numpy as np

from online.arrays import Floats
from sim.report.feeder_figures import feeder_figure
from sim.report.figure import INK, Axis, Figure, Layer, series_color
from sim.report.road_layer import MAX_SEGMENTS, road_layer
from sim.report.run_history import RunHistory

_MAX_NAMED = 16
_HEIGHT_PX, _TALL_PX = 360, 480


def map_and_feeder(history: RunHistory, maps_on_page: int = 1) -> list[Figure]:
    """Make both figures, with one height, since they stand side by side. A run with no grid has only the map."""
    both = [_map(history, maps_on_page), *([feeder_figure(history)] if history.has_grid else [])]
    return [replace(figure, height=max(each.height for each in both)) for figure in both]


def _map(history: RunHistory, maps_on_page: int) -> Figure:
    stations, names = history.start["stations"], history.names
    sent, waiting = [], []
    for step in range(len(history.steps)):
        xy_km, station = history.trips(step)
        x_km, y_km = xy_km.round(3).T
        sent.append({"x": x_km[station >= 0], "y": y_km[station >= 0], "to": station[station >= 0]})
        waiting.append({"x": x_km[station < 0], "y": y_km[station < 0]})
    colors = [series_color(j) for j in range(len(names))]
    site_x, site_y = stations["x_km"], stations["y_km"]
    size, text = (6.5, names) if len(names) <= _MAX_NAMED else (4, None)
    tips = [
        f"{name}\nbus {bus}" if history.has_grid else name
        for name, bus in zip(names, stations["bus"], strict=True)
    ]
    layers = [
        Layer("trips", "EV sent to a station", colors, x2=site_x, y2=site_y, frames=sent),
        Layer("points", "EV not assigned", INK, shape="cross", size=2.8, frames=waiting),
        Layer("points", "Station", colors, site_x, site_y, shape="square", size=size, text=text, tips=tips),
    ]
    (west, east), (south, north) = (
        _extent_km(history.xy_km[:, i], stations[f"{c}_km"]) for i, c in enumerate("xy")
    )
    caption = "Each EV that the scheduler knew of, and the station that it was given."
    if history.sample_every > 1:
        caption += f" A sample: one request in {history.sample_every:,}."
    x, y = Axis("East (km)", west, east), Axis("North (km)", south, north)
    if history.roads is not None:
        roads, is_coarse = road_layer(history.roads, x, y, MAX_SEGMENTS // maps_on_page)
        layers.insert(0, roads)
        caption += f" The roads are in grey{', simplified' * is_coarse}. A trip is drawn as a straight line."
    height = _TALL_PX if north - south > 1.2 * (east - west) or len(names) > _MAX_NAMED else _HEIGHT_PX
    return Figure("map", "Assignments", x, y, layers, caption, height=height, to_scale=True)


def _extent_km(evs_km: Floats, stations_km: list[float]) -> tuple[float, float]:
    """Return the map's range along one axis. It leaves out the few farthest EVs, which would shrink the rest."""
    evs_km = evs_km[np.isfinite(evs_km)]
    ends = [*stations_km, *(np.quantile(evs_km, [0.001, 0.999]) if len(evs_km) else [])]
    margin = 0.06 * (max(ends) - min(ends)) or 1.0
    return min(ends) - margin, max(ends) + margin
