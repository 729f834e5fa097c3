"""The two pictures that follow the slider: the map of assignments, and the feeder coloured by voltage."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from online.arrays import Floats
from sim.report.feeder_layout import lay_out, parents
from sim.report.figure import DIVERGING, GREY, INK, Axis, ColorRamp, Figure, Layer, series_color
from sim.report.road_layer import MAX_SEGMENTS, road_layer
from sim.report.run_history import RunHistory

_MAX_NAMED = 16
_HEIGHT_PX, _TALL_PX = 360, 480
_ROUNDING_PU = 0.00005
"""The log keeps four decimals of a bus's voltage."""


def map_and_feeder(history: RunHistory, maps_on_page: int = 1) -> list[Figure]:
    """Make both figures, with one height, since they stand side by side. A run with no grid has only the map."""
    both = [_map(history, maps_on_page), *([_feeder(history)] if history.has_grid else [])]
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


def _feeder(history: RunHistory) -> Figure:
    feeder, voltage_pu = history.feeder, history.voltage_pu
    column, row = lay_out(feeder)
    hosted = defaultdict(list)
    for name, bus in zip(history.names, history.start["stations"]["bus"], strict=True):
        hosted[feeder.index[str(bus)]].append(name)
    hosts, roots = list(hosted), feeder.tree.roots
    generating = sorted({feeder.index[str(generator.bus)] for generator in feeder.generators} - set(roots))
    outside = (voltage_pu < history.low_pu - _ROUNDING_PU) | (voltage_pu > history.high_pu + _ROUNDING_PU)
    radius = float(np.clip(min(170 / (column.max() + 1), 110 / (row.max() + 1)), 1.3, 4.8))
    tips = [", ".join([f"Bus {bus.id}", *hosted.get(i, [])[:5]]) for i, bus in enumerate(feeder.buses)]
    labels = [names[0] + (f" +{len(names) - 1}" if names[1:] else "") for names in hosted.values()]
    text = labels if len(hosts) <= _MAX_NAMED else None
    voltages = [{"value": values} for values in voltage_pu]
    past_limit = [{"x": column[past], "y": row[past]} for past in outside]
    layers = [
        Layer("tree", "", GREY, column, row, to=parents(feeder), size=radius, tips=tips, frames=voltages),
        Layer("points", "Substation", INK, column[roots] - 0.7, row[roots], shape="diamond", size=5.5),
        Layer("points", "Generator", GREY, column[generating], row[generating], shape="ring", size=radius + 3.5),
        Layer("points", "Station", INK, column[hosts], row[hosts], shape="frame", size=radius + 2.5, text=text),
        Layer("points", "Past its limit", INK, shape="cross", size=0.8 * radius, frames=past_limit),
    ]
    unused = {label for label, used in (("Generator", generating), ("Past its limit", outside.any())) if not used}
    caption = "A one-line diagram, not to scale."
    if history.steps.coarse:
        caption += " It shows the worst interval of each step."
    if np.isnan(voltage_pu).any():
        caption += " It is hollow where the voltage has collapsed."
    x, y = Axis(low=-1.5, high=column.max() + 1.5, hidden=True), Axis(low=-1, high=row.max() + 1, hidden=True)
    layers = [layer for layer in layers if layer.label not in unused]
    ramp = ColorRamp("Voltage (p.u.)", *_voltage_range_pu(history), DIVERGING)
    height = _TALL_PX if row.max() > 30 else _HEIGHT_PX
    return Figure("feeder", "Voltage along the feeder", x, y, layers, caption, ramp, height)


def _voltage_range_pu(history: RunHistory) -> tuple[float, float]:
    """Return the ends of the colour scale: the loosest voltage limits of any bus, within 0.8 to 1.2 p.u."""
    fed = history.feeder.tree.child
    low, high = history.low_pu[fed].min(initial=0.99), history.high_pu[fed].max(initial=1.01)
    return max(float(low), 0.8), min(float(high), 1.2)
