"""The power that the stations drew through a run, against the price of energy, their peaks and connections."""

from dataclasses import replace

import numpy as np

from online.arrays import Floats
from sim.report.figure import GREY, INK, ORANGE, RED, SERIES, SKY, Axis, ColorRamp, Figure, Layer, named_rows
from sim.report.formatting import money, number
from sim.report.run_history import RunHistory

_FARTHEST_CONNECTION = 2.0
"""A connection is drawn if it is at most this many times the highest peak. A larger one would flatten the rest."""
_PEAK = "A peak is the highest 15-minute mean."
_POWER_AXIS = Axis("Drawn (kW)", 0)


def power_figures(history: RunHistory) -> list[Figure]:
    drawn_kw = 1000 * history.mean("drawn_mw")
    total = _all_stations(history, drawn_kw)
    if len(history.names) > len(SERIES):
        return [total, _station_heat_map(history, drawn_kw)]
    both = [total, _station_lines(history, drawn_kw)]
    # With no price to read them against, the two can share a row.
    return both if history.has_tariff else [replace(figure, per_row=2, height=240) for figure in both]


def price_axis(currency: str) -> Axis:
    return Axis(f"Price ({currency} a kWh)")


def _all_stations(history: RunHistory, drawn_kw: Floats) -> Figure:
    total_kw, level = drawn_kw.sum(axis=1), np.ones(len(drawn_kw))
    peaks_kw, connections_kw = history.totals.bill.peak_kw.sum(), history.connection_kw.sum()
    layers = [Layer("area", "Drawn", SKY, y=total_kw)]
    limits = [Layer("stairs", "Sum of the peaks", GREY, y=peaks_kw * level, dashed=True, size=1.2)]
    remarks = [_price_paid(history)]
    if connections_kw <= _FARTHEST_CONNECTION * peaks_kw:
        limits.append(Layer("stairs", "Sum of the connections", RED, y=connections_kw * level, size=1.2))
    elif np.isfinite(connections_kw):
        remarks.append(f"The connections allow {number(connections_kw, 0, 'kW')} in all.")
    figure = Figure("power", "Power of all stations", history.steps.axis, _POWER_AXIS, [], height=290, per_row=1)
    if history.has_tariff:
        price = history.mean("price_per_kwh")
        figure = replace(figure, title="Power against the price of energy", right=price_axis(history.currency))
        if np.ptp(price, axis=0).max() > 1e-9:
            cheap_kw = (drawn_kw * (price <= history.run_mean("price_per_kwh") + 1e-9)).sum(axis=1)
            layers = [
                Layer("area", "Drawn at up to the mean price", SKY, y=cheap_kw),
                Layer("area", "Drawn above it", ORANGE, y=total_kw, y2=cheap_kw),
            ]
        limits += _price_layers(price)
    return replace(figure, layers=[*layers, *limits], caption=" ".join(filter(None, remarks)))


def _price_layers(price: Floats) -> list[Layer]:
    mean, differ = price.mean(axis=1), np.ptp(price, axis=1).max() > 1e-9
    label = "Mean price of the stations (right)" if differ else "Price (right)"
    layers = [Layer("stairs", label, INK, y=mean, size=1.8, right=True)]
    if mean.min() < 0:
        layers.append(
            Layer("area", "Price below zero", INK, y=np.where(mean < 0, mean, np.nan), opacity=0.2, right=True)
        )
    return layers


def _price_paid(history: RunHistory) -> str:
    """Set what a kWh cost against what it would have cost if each station had drawn its energy evenly."""
    bill = history.totals.bill
    if not history.has_tariff or not (energy_kwh := bill.energy_kwh.sum()):
        return ""
    paid, even = (
        money(cost / energy_kwh, history.currency, decimals=4)
        for cost in (bill.energy_bill.sum(), bill.energy_kwh @ history.run_mean("price_per_kwh"))
    )
    average = f"A kWh cost {paid} on average."
    return average if paid == even else f"{average} Drawn evenly through the run, it would cost {even}."


def _station_lines(history: RunHistory, drawn_kw: Floats) -> Figure:
    bill, connection_kw, colors = history.totals.bill, history.connection_kw, SERIES[: len(history.names)]
    layers = [
        Layer("stairs", name, color, y=kw)
        for name, color, kw in zip(history.names, colors, drawn_kw.T, strict=True)
    ]
    near = connection_kw <= _FARTHEST_CONNECTION * bill.peak_kw.max()
    layers += [
        Layer("rule", "", colors[j], y=[connection_kw[j]], dashed=True, size=1.2) for j in np.flatnonzero(near)
    ]
    # A rule with no place draws nothing, and gives those above one entry in the legend.
    layers += [Layer("rule", "Connection", GREY, dashed=True, size=1.2)] * bool(near.any())
    layers.append(Layer("points", "Peak", colors, _peak_steps(history), bill.peak_kw, shape="diamond", size=4.5))
    caption = _PEAK
    if np.isfinite(connection_kw[~near]).any():
        caption += " A connection of over twice the highest peak is not drawn."
    time = history.steps.axis
    return Figure("station-power", "Power by station", time, _POWER_AXIS, layers, caption, per_row=1)


def _station_heat_map(history: RunHistory, drawn_kw: Floats) -> Figure:
    """Show each station's power as a share of its connection, or in kW unless they all have one."""
    names, connection_kw, peak_kw = history.names, history.connection_kw, history.totals.bill.peak_kw
    values, ramp = drawn_kw, ColorRamp(_POWER_AXIS.label, 0, float(drawn_kw.max()) or 1)
    caption = _PEAK
    if np.isfinite(connection_kw).all():
        whole_kw = np.where(connection_kw > 0, connection_kw, np.inf)
        values, ramp = 100 * drawn_kw / whole_kw, ColorRamp("Drawn (% of the connection)", 0, 100)
        reached = np.count_nonzero(peak_kw >= 0.999 * whole_kw)
        caption += f" It reached the connection at {reached:,} of the {len(names):,} stations."
    rows, size = np.arange(len(names)), 3.5 if len(names) <= 40 else 1.6
    layers = [
        Layer("heat", value=values.T.round(1), tips=names),
        Layer("points", "Peak", RED, _peak_steps(history), rows, shape="diamond", size=size),
    ]
    time, height = history.steps.axis, min(max(15 * len(names), 160), 420) + 40
    return Figure("station-power", "Power by station", time, named_rows(names), layers, caption, ramp, height, 1)


def _peak_steps(history: RunHistory) -> Floats:
    """Where each station's peak is on the time axis. A station that drew nothing has none."""
    bill, steps = history.totals.bill, history.steps
    return np.where(bill.peak_kw > 0, (bill.peak_s / steps.step_s).clip(0, len(steps)), np.nan)
