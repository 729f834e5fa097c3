"""A run's figures over time: the grid, the stations, the service and the messages."""

import numpy as np

from online.arrays import Bools, Floats, Ints
from sim.report.figure import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE,
    RED,
    SERIES,
    SKY,
    Axis,
    ColorRamp,
    Figure,
    Layer,
    named_rows,
    series_color,
)
from sim.report.formatting import number, reason
from sim.report.run_history import RunHistory


def voltage(history: RunHistory) -> Figure:
    (lowest, low), (highest, high) = history.nearest_limit_pu.transpose(0, 2, 1)
    uniform = all(len(limits) <= 1 for limits in history.feeder.limits_pu)
    names = ("Lowest bus", "Highest bus") if uniform else ("Nearest its lower limit", "Nearest its upper limit")
    # A limit that is switched off, by setting it to 0 or 2, would flatten the figure.
    low, high = (np.where(abs(limit - 1) <= 0.25, limit, np.nan) for limit in (low, high))
    breach = "Past the allowance" if history.broken_alone.any() else "A limit is broken"
    curves = [Layer("stairs", names[0], BLUE, y=lowest), Layer("stairs", names[1], SKY, y=highest)]
    layers = [
        *[Layer("area", "", SKY, y=highest, y2=lowest, opacity=0.14)] * (not history.feeder.phases),
        *_spans(history.broken_alone & ~history.breached, "Broken with no EV", GREY),
        *_spans(history.breached, breach, RED),
        *(_phase_curves(history) or curves),
        Layer("stairs", "Limits", RED, y=low, dashed=True, size=1.2),
        Layer("stairs", "", RED, y=high, dashed=True, size=1.2),
    ]
    load = "the stations' power ceilings" if history.at_once else "the committed load"
    buses = "every live bus" if history.feeder.phases else "every bus but the substation's"
    caption = f"By AC power flow at {load}, over {buses}."
    y, empty = Axis("Voltage (p.u.)"), "No interval has a power flow"
    return Figure("voltage", "Voltage against its limits", history.steps.axis, y, layers, caption, empty=empty)


def _phase_curves(history: RunHistory) -> list[Layer]:
    sides = (("lowest", history.lowest_pu, None), ("highest", history.highest_pu, 0.45))
    return [
        Layer("stairs", f"{name}, {side}", series_color(k), y=extremes[:, k], opacity=opacity)
        for side, extremes, opacity in sides
        for k, name in enumerate(history.feeder.phases)
    ]


def _spans(flags: Bools, label: str, color: str) -> list[Layer]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [Layer("spans", label, color, edges[::2], x2=edges[1::2], opacity=0.14)] if len(edges) else []


def cost(history: RunHistory) -> Figure:
    per_h = 3600 / history.steps.interval_s
    metered, background = (per_h * history.mean(name) for name in ("metered_cost", "background_cost"))
    known = np.isfinite(background).any()
    layers = [
        Layer("area", "", BLUE, y=metered, y2=background if known else None, opacity=0.16),
        Layer("stairs", "With the stations", BLUE, y=metered),
    ]
    if known:
        layers += [
            Layer("area", "", GREY, y=background, opacity=0.14),
            Layer("stairs", "Without them", GREY, y=background),
        ]
    caption, empty = "For the whole feeder, at the load that the stations really drew.", "No cost is known"
    y = Axis(f"Cost ({history.currency}/h)")
    return Figure("cost", "Cost of generation", history.steps.axis, y, layers, caption, empty=empty)


def stations(history: RunHistory) -> list[Figure]:
    load = (
        ("ceiling", "Power ceiling", "Ceiling (MW)")
        if history.at_once
        else ("load", "Load", "Committed load (MW)")
    )
    return [
        _by_station(history, "stock", "Stock", "Available (batteries)", history.stock, 0),
        _by_station(history, *load, history.mean("load_mw"), 0),
        _by_station(history, "price", "Price", f"Price ({history.currency} a swap)", history.mean("price"), None),
    ]


def _by_station(
    history: RunHistory, name: str, title: str, label: str, values: Floats, low: float | None
) -> Figure:
    """Draw a line for each station, or a heat map if there are more stations than colours."""
    steps, names, empty = history.steps, history.names, "The method sets no prices"
    if len(names) <= len(SERIES) or np.isnan(values).all():
        layers = [Layer("stairs", who, color, y=y) for who, color, y in zip(names, SERIES, values.T, strict=False)]
        return Figure(
            name, title, steps.axis, Axis(label, low), layers, per_row=1 if steps.coarse else 3, empty=empty
        )
    least, most = float(np.nanmin(values)) if low is None else low, float(np.nanmax(values))
    # On a linear scale, one price spike would leave all other values the same colour.
    ramp = ColorRamp(label, least, most if most > least else least + 1, log=0 < 20 * least < most)
    decimals = max(3 - int(np.log10(max(least if ramp.log else abs(most), 1e-6))), 0)
    layer = Layer("heat", value=values.T.round(decimals), tips=names)
    height = min(max(15 * len(names), 160), 420) + 40
    return Figure(name, title, steps.axis, named_rows(names), [layer], "", ramp, height, per_row=1)


def _request_steps(history: RunHistory) -> Ints:
    """Return the step in which each request was made."""
    step: Ints = (history.asked_s // history.steps.step_s).clip(0, len(history.steps) - 1).astype(np.int64)
    return step


def demand(history: RunHistory) -> Figure:
    steps, step = history.steps, _request_steps(history)
    hours = steps.interval_counts * steps.interval_s / 3600
    asked = np.bincount(step, minlength=len(steps)) / hours
    served = np.bincount(step, np.isfinite(history.wait_min), len(steps)) / hours
    layers = [
        Layer("area", "Served", BLUE, y=served, opacity=0.85),
        Layer("area", "Not served", ORANGE, y=asked, y2=served),
    ]
    y = Axis("Requests (per hour)", 0)
    return Figure("demand", "Requests", steps.axis, y, layers if len(step) else [], empty="No requests")


def unserved(by_reason: dict[str, int], requests: int) -> Figure:
    counts, rows = np.array(list(by_reason.values())), np.arange(len(by_reason))
    text = [f"{n:,}" for n in counts]
    bars = Layer("boxes", "", ORANGE, 0 * counts, rows - 0.3, counts, rows + 0.3, text=text)
    x = Axis("Requests", 0, 1.2 * counts.max(initial=1), whole=True)
    y = named_rows([reason(name) for name in by_reason])
    empty = "Every request was served" if requests else "No requests"
    return Figure("unserved", "Not served, by reason", x, y, [bars], empty=empty)


def waits(history: RunHistory) -> list[Figure]:
    """Plot the mean and the longest wait over time, and a histogram of all waits."""
    served = np.isfinite(history.wait_min)
    wait_min, step, empty = history.wait_min[served], _request_steps(history)[served], "Nobody was served"
    histogram: list[Layer] = []
    spread: list[Layer] = []
    caption = ""
    if len(wait_min):
        widths = (factor * 10.0**power for power in range(-1, 9) for factor in (1, 2, 5))
        width = next(width for width in widths if wait_min.max() < 45 * width)
        n = np.bincount((wait_min.clip(0) / width).astype(np.int64))
        left = width * np.arange(len(n))
        tips = [f"{start:g} to {start + width:g} min\n{k:,} served" for start, k in zip(left, n, strict=True)]
        histogram = [Layer("boxes", "", BLUE, left + 0.06 * width, 0 * n, left + 0.94 * width, n, tips=tips)]
        median, p95 = (number(value, 1, "min") for value in np.quantile(wait_min, [0.5, 0.95]))
        caption = f"From request to finished swap. Half waited at most {median}, and 95% at most {p95}."

        each = np.bincount(step, minlength=len(history.steps))
        longest = np.full(len(each), np.nan)
        np.fmax.at(longest, step, wait_min)
        mean = np.bincount(step, wait_min, len(each)) / np.where(each, each, np.nan)
        spread = [Layer("area", "Longest", SKY, y=longest, opacity=0.35), Layer("stairs", "Mean", BLUE, y=mean)]
    time, wait, requests = history.steps.axis, Axis("Wait (min)", 0), Axis("Requests", 0, whole=True)
    by_time = "By the time of the request." if spread else ""
    return [
        Figure("wait-over-time", "Wait through the run", time, wait, spread, by_time, empty=empty),
        Figure("waits", "Waits", wait, requests, histogram, caption, empty=empty),
    ]


def messages(history: RunHistory) -> list[Figure]:
    sent, lost, late = (history.total(name) for name in ("sent", "lost", "late"))
    time, sizes, empty = history.steps.axis, history.steps.interval_counts, "No messages were counted"
    counts = [
        Layer("area", "Lost", RED, y=lost / sizes),
        Layer("area", "Late", INK, y=(lost + late) / sizes, y2=lost / sizes),
        Layer("area", "In time", PALE, y=np.maximum(sent, lost + late) / sizes, y2=(lost + late) / sizes),
    ]
    percent = 100 / np.where(sent > 0, sent, np.nan)
    shares = [Layer("stairs", "Lost", RED, y=lost * percent), Layer("stairs", "Late", INK, y=late * percent)]
    counts, shares = (counts, shares) if sent.any() else ([], [])
    return [
        Figure("messages", "Messages", time, Axis("Messages (per interval)", 0), counts, empty=empty),
        Figure("losses", "Lost and late", time, Axis("Share of those sent (%)", 0), shares, empty=empty),
    ]
