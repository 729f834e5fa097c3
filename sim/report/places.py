"""The two pictures that follow the slider: the map of assignments, and the feeder coloured by voltage."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from online.arrays import Floats
from sim.report.figure import DIVERGING, GREY, INK, Axis, Figure, Layer, Ramp, series_color
from sim.report.history import History
from sim.report.oneline import lay_out, parents

_MOST_NAMED = 16
_HEIGHT, _TALL = 360, 480
_ROUNDING_PU = 0.00005
"""The log keeps four decimals of a bus's voltage."""


def figures(history: History) -> list[Figure]:
    """They stand side by side, so they share a height."""
    both = _map(history), _feeder(history)
    return [replace(figure, height=max(each.height for each in both)) for figure in both]


def _map(history: History) -> Figure:
    stations, names = history.start["stations"], history.names
    sent, waiting = [], []
    for step in range(len(history.steps)):
        xy_km, station = history.trips(step)
        x_km, y_km = xy_km.round(3).T
        sent.append({"x": x_km[station >= 0], "y": y_km[station >= 0], "to": station[station >= 0]})
        waiting.append({"x": x_km[station < 0], "y": y_km[station < 0]})
    colors = [series_color(j) for j in range(len(names))]
    layers = [
        Layer("trips", "EV sent to a station", colors, x2=stations["x_km"], y2=stations["y_km"], frames=sent),
        Layer("points", "EV not assigned", INK, shape="cross", size=2.8, frames=waiting),
        Layer(
            *("points", "Station", colors, stations["x_km"], stations["y_km"]),
            shape="square",
            size=6.5 if len(names) <= _MOST_NAMED else 4,
            text=names if len(names) <= _MOST_NAMED else None,
            tips=[f"{name}\nbus {bus}" for name, bus in zip(names, stations["bus"], strict=True)],
        ),
    ]
    (west, east), (south, north) = (_extent(history.xy_km[:, i], stations[f"{c}_km"]) for i, c in enumerate("xy"))
    caption = "Each EV that the scheduler knew of, and the station that it was given."
    if history.sampled > 1:
        caption += f" A sample: one request in {history.sampled:,}."
    return Figure(
        *("map", "Assignments", Axis("East (km)", west, east), Axis("North (km)", south, north), layers, caption),
        height=_TALL if north - south > 1.2 * (east - west) or len(names) > _MOST_NAMED else _HEIGHT,
        to_scale=True,
    )


def _extent(evs_km: Floats, stations_km: list[float]) -> tuple[float, float]:
    """A few far outliers must not shrink the rest to a dot."""
    evs_km = evs_km[np.isfinite(evs_km)]
    ends = [*stations_km, *(np.quantile(evs_km, [0.001, 0.999]) if len(evs_km) else [])]
    margin = 0.06 * (max(ends) - min(ends)) or 1.0
    return min(ends) - margin, max(ends) + margin


def _feeder(history: History) -> Figure:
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
    layers = [
        Layer(
            *("tree", "", GREY, column, row),
            to=parents(feeder),
            size=radius,
            tips=tips,
            frames=[{"value": values} for values in voltage_pu],
        ),
        Layer("points", "Substation", INK, column[roots] - 0.7, row[roots], shape="diamond", size=5.5),
        Layer("points", "Generator", GREY, column[generating], row[generating], shape="ring", size=radius + 3.5),
        Layer(
            *("points", "Station", INK, column[hosts], row[hosts]),
            shape="frame",
            size=radius + 2.5,
            text=labels if len(hosts) <= _MOST_NAMED else None,
        ),
        Layer(
            *("points", "Past its limit", INK),
            shape="cross",
            size=0.8 * radius,
            frames=[{"x": column[past], "y": row[past]} for past in outside],
        ),
    ]
    unused = {label for label, used in (("Generator", generating), ("Past its limit", outside.any())) if not used}
    caption = "A one-line diagram, not to scale."
    if history.steps.size > 1:
        caption += " It shows the worst interval of each step."
    if np.isnan(voltage_pu).any():
        caption += " It is hollow where the voltage has collapsed."
    return Figure(
        *("feeder", "Voltage along the feeder"),
        Axis(low=-1.5, high=column.max() + 1.5, hidden=True),
        Axis(low=-1, high=row.max() + 1, hidden=True),
        [layer for layer in layers if layer.label not in unused],
        caption,
        Ramp("Voltage (p.u.)", *_loosest(history), DIVERGING),
        height=_TALL if row.max() > 30 else _HEIGHT,
    )


def _loosest(history: History) -> tuple[float, float]:
    """The loosest limits, kept within what a feeder can work at."""
    fed = history.feeder.tree.child
    low, high = history.low_pu[fed].min(initial=0.99), history.high_pu[fed].max(initial=1.01)
    return max(float(low), 0.8), min(float(high), 1.2)
