"""The feeder, coloured by its voltages at the slider's step: the whole of it, and each phase if it has them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.utility.balanced.feeder import Feeder
from sim.report.feeder_layout import lay_out
from sim.report.feeder_plan import FeederPlan
from sim.report.figure import DIVERGING, GREY, INK, PALE, Axis, ColorRamp, Figure, Layer
from sim.report.run_history import RunHistory

_TITLE, _SCHEMATIC = "Voltage along the feeder", "A one-line diagram, not to scale."
_MAX_NAMED = 16
_HEIGHT_PX, _TALL_PX = 360, 480
_UNDER, _OVER = "#3b0508", "#f25fd0"
_ROUNDING_PU = 0.00005
"""The log keeps four decimals of a bus's voltage."""


def feeder_figure(history: RunHistory) -> Figure:
    if isinstance(drawing := history.feeder.drawing, Feeder):
        return _one_line_diagram(history, drawing)
    figure = _plan_figure(history, drawing, None)
    place = _SCHEMATIC if drawing.schematic else "Drawn from the feeder's coordinates."
    caption = f"{place} Each bus shows its lowest phase, or its highest if only that is past a limit."
    if len(drawing.xy) < sum(map(len, drawing.bus_ids)):
        caption += " Buses that lie together show the worst of them."
    return replace(figure, caption=caption + _remarks(history))


def phase_figures(history: RunHistory) -> list[Figure]:
    if isinstance(drawing := history.feeder.drawing, Feeder):
        return []
    return [_plan_figure(history, drawing, phase) for phase in range(len(drawing.phases))]


def _one_line_diagram(history: RunHistory, feeder: Feeder) -> Figure:
    tree, voltage_pu, roots = feeder.tree, history.voltage_pu, feeder.tree.roots
    lines = list(zip(tree.parent.tolist(), tree.child.tolist(), strict=True))
    (column, row), parent = lay_out(len(feeder.buses), roots.tolist(), lines), np.arange(len(feeder.buses))
    parent[tree.child] = tree.parent
    stations = zip(history.names, history.start["stations"]["bus"], strict=True)
    hosted = _hosted((name, feeder.index[str(bus)]) for name, bus in stations)
    hosts, text = list(hosted), _labels(hosted)
    generating = sorted({feeder.index[str(generator.bus)] for generator in feeder.generators} - set(roots))
    limits = history.feeder
    outside = (voltage_pu < limits.low_pu - _ROUNDING_PU) | (voltage_pu > limits.high_pu + _ROUNDING_PU)
    radius = _radius_in_grid(column.max(), row.max())
    tips = [", ".join([f"Bus {bus.id}", *hosted.get(i, [])[:5]]) for i, bus in enumerate(feeder.buses)]
    voltages = [{"value": values} for values in voltage_pu]
    past_limit = [{"x": column[past], "y": row[past]} for past in outside]
    layers = [
        Layer("tree", "", GREY, column, row, to=parent, size=radius, tips=tips, frames=voltages),
        Layer("points", "Substation", INK, column[roots] - 0.7, row[roots], shape="diamond", size=5.5),
        Layer("points", "Generator", GREY, column[generating], row[generating], shape="ring", size=radius + 3.5),
        Layer("points", "Station", INK, column[hosts], row[hosts], shape="frame", size=radius + 2.5, text=text),
        Layer("points", "Past its limit", INK, shape="cross", size=0.8 * radius, frames=past_limit),
    ]
    unused = {label for label, used in (("Generator", generating), ("Past its limit", outside.any())) if not used}
    x, y = Axis(low=-1.5, high=column.max() + 1.5, hidden=True), Axis(low=-1, high=row.max() + 1, hidden=True)
    layers = [layer for layer in layers if layer.label not in unused]
    height = _TALL_PX if row.max() > 30 else _HEIGHT_PX
    return Figure("feeder", _TITLE, x, y, layers, _SCHEMATIC + _remarks(history), _ramp(history), height)


def _plan_figure(history: RunHistory, plan: FeederPlan, phase: int | None) -> Figure:
    """Draw one phase, or all of them together if `phase` is None."""
    ramp, (width, depth) = _ramp(history), plan.xy.max(axis=0).tolist()
    low, high = max(ramp.low, history.feeder.low_pu[0]), min(ramp.high, history.feeder.high_pu[0])
    ramp = replace(ramp, low=low, high=max(high, low + 0.001), under=_UNDER, over=_OVER)
    gaps = (max(width, 10), max(depth, 10)) if plan.schematic else (max(width, depth),) * 2
    x, y = (
        Axis("", -gap / 20, end + gap / 20, hidden=True) for gap, end in zip(gaps, (width, depth), strict=True)
    )
    tall = depth > 30 if plan.schematic else depth > 0.8 * width or len(plan.xy) > 300
    figure = Figure("feeder", _TITLE, x, y, _plan_layers(history, plan, phase, ramp), to_scale=not plan.schematic)
    if phase is None:
        return replace(figure, ramp=ramp, height=_TALL_PX if tall else _HEIGHT_PX)
    name, height = plan.phases[phase], _HEIGHT_PX + 40 * tall
    ramp = replace(ramp, label=f"{name}: voltage (p.u.)")
    return replace(figure, name=f"phase-{phase + 1}", title=name, ramp=ramp, height=height, per_row=3)


def _plan_layers(history: RunHistory, plan: FeederPlan, phase: int | None, ramp: ColorRamp) -> list[Layer]:
    whole, (x, y) = phase is None, plan.xy.T
    shown = np.full(len(plan.phase), True) if whole else plan.phase == phase
    radius = _radius_in_grid(x.max(), y.max()) if plan.schematic else float(np.clip(36 / len(x) ** 0.5, 1.3, 4.8))
    radius *= 1 if whole else 0.85
    stations = zip(history.names, plan.stations, strict=True)
    hosted = _hosted((name, int(plan.spot[voltages[0]])) for name, voltages in stations if shown[voltages].any())
    hosts, text = list(hosted), _labels(hosted) if whole else None

    spots, value_pu = _worst_by_spot(history, plan, shown, ramp)
    tips = [", ".join([_bus_names(plan.bus_ids[spot]), *hosted.get(spot, [])[:5]]) for spot in spots.tolist()]
    every_link = np.unique(np.concatenate(plan.links), axis=0)
    links = np.searchsorted(spots, every_link if phase is None else plan.links[phase])
    outline = Layer("network", "", PALE, x, y, links=every_link, corners=plan.schematic, size=radius)
    frames = [{"value": values} for values in value_pu]
    lowest = [_lowest(plan, np.where(shown, values, np.inf), with_phase=whole) for values in history.voltage_pu]
    keys = (
        (f"Below {ramp.low:g}", _UNDER, value_pu < ramp.low),
        (f"Above {ramp.high:g}", _OVER, value_pu > ramp.high),
    )
    return [
        *[outline] * (not whole),
        replace(outline, x=x[spots], y=y[spots], links=links, tips=tips, frames=frames),
        Layer("points", "Source", INK, x[[plan.source]], y[[plan.source]], shape="diamond", size=5.5),
        Layer("points", "Lowest", INK, shape="ring", size=radius + 6, frames=lowest),
        Layer("points", "Station", INK, x[hosts], y[hosts], shape="frame", size=radius + 2.5, text=text),
        *(Layer("points", label, color, [], [], shape="circle") for label, color, found in keys if found.any()),
    ]


def _worst_by_spot(history: RunHistory, plan: FeederPlan, shown: Bools, ramp: ColorRamp) -> tuple[Ints, Floats]:
    """Return the spots that have any of these voltages, and for each step the one to show at each."""
    chosen = np.flatnonzero(shown)[plan.spot[shown].argsort()]
    spots, starts = np.unique(plan.spot[chosen], return_index=True)
    low, high = (pick.reduceat(history.voltage_pu[:, chosen], starts, axis=1) for pick in (np.minimum, np.maximum))
    return spots, np.where((low >= ramp.low) & (high > ramp.high), high, low)


def _lowest(plan: FeederPlan, voltage_pu: Floats, *, with_phase: bool) -> dict[str, Sequence[float | str]]:
    """The frame that marks the lowest of one step's voltages, if it has a power flow."""
    if np.isnan(voltage_pu[i := voltage_pu.argmin()]):
        return {"x": [], "y": [], "text": []}
    x, y = plan.xy[plan.spot[i]].tolist()
    text = f"{voltage_pu[i]:.3f}" + f", {plan.phases[plan.phase[i]].lower()}" * with_phase
    return {"x": [x], "y": [y], "text": [text]}


def _bus_names(ids: Sequence[str]) -> str:
    if len(ids) > 2:
        return f"Bus {ids[0]} and {len(ids) - 1:,} others"
    return f"Buses {ids[0]} and {ids[1]}" if ids[1:] else f"Bus {ids[0]}"


def _hosted(stations: Iterable[tuple[str, int]]) -> dict[int, list[str]]:
    hosted = defaultdict(list)
    for name, place in stations:
        hosted[place].append(name)
    return hosted


def _labels(hosted: dict[int, list[str]]) -> list[str] | None:
    labels = [names[0] + (f" +{len(names) - 1}" if names[1:] else "") for names in hosted.values()]
    return labels if len(labels) <= _MAX_NAMED else None


def _radius_in_grid(last_column: float, last_row: float) -> float:
    return float(np.clip(min(170 / (last_column + 1), 110 / (last_row + 1)), 1.3, 4.8))


def _remarks(history: RunHistory) -> str:
    worst = " It shows the worst interval of each step." * history.steps.coarse
    collapsed = f" It is {'pale' if history.feeder.phases else 'hollow'} where the voltage has collapsed."
    return worst + collapsed * bool(np.isnan(history.voltage_pu).any())


def _ramp(history: RunHistory) -> ColorRamp:
    """The colour scale runs between the loosest voltage limits of any bus, within 0.8 to 1.2 p.u."""
    lows, highs = history.feeder.limits_pu
    return ColorRamp("Voltage (p.u.)", max(min({*lows, 0.99}), 0.8), min(max({*highs, 1.01}), 1.2), DIVERGING)
