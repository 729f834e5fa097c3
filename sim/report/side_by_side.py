"""Set the summaries of a comparison's runs side by side, in tables and bar charts."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from online.arrays import Floats
from sim.records.summary import currency_of, has_grid
from sim.report import wait_parts
from sim.report.figure import INK, PALE, Axis, Figure, Layer, named_rows
from sim.report.formatting import at_most, money, number, percent, reason, significant
from sim.report.page import PageCell, PageTable
from sim.report.ranking import FLATTERED, in_intervals, not_bounded, prices_time
from sim.report.run_answers import Summary, broken_alone, grid_held, voltage_collapsed
from sim.studies import shortfall
from sim.studies.excess import is_defined

_NONE_SERVED = "none served"
_BAR_CHARTS = (  # the figure's name and title, its axis's label, the field, and the factor to the axis's unit
    ("served", "Served", "Share of requests (%)", "service_rate", 100),
    ("net-cost", "Net cost", "Net cost ({currency})", "net_cost", 1),
    ("net-cost-with-time", "Net cost plus drivers' time", "Cost ({currency})", "net_cost_with_time", 1),
    ("excess", "Excess over the optimum", "Share of its travel cost (%)", "excess", 100),
    ("wait", "Mean wait", "From request to swap (min)", "mean_wait_min", 1),
    ("p95-wait", "95th-percentile wait", "From request to swap (min)", "p95_wait_min", 1),
    ("rounds", "Rounds", "Rounds (per interval)", "mean_rounds", 1),
    ("messages", "Messages", "Sent (thousands)", "sent", 0.001),
)


def summary_table(summaries: Mapping[str, Summary], names: Mapping[str, PageCell], caption: str) -> PageTable:
    runs, currency = list(summaries.values()), currency_of(*summaries.values())
    amount = partial(money, currency=currency)

    def column(field: str, formatter: Callable[[Any], str]) -> list[str]:
        return [
            _NONE_SERVED if run["service_rate"] == 0 else shortfall.marked(formatter(found), flattered)
            for run, (found, flattered) in zip(runs, shortfall.column(runs, field), strict=True)
        ]

    minutes, lowest = partial(number, decimals=1), column("min_voltage_pu", partial(number, decimals=4))
    bounds = column("gap_bound", lambda bound: "no" if bound is None else at_most(bound, currency))
    columns: dict[str, Sequence[PageCell | str]] = {
        "Run": [names[label] for label in summaries],
        "Served": [percent(run["service_rate"]) for run in runs],
        "Mean wait (min)": column("mean_wait_min", minutes),
        "95% within (min)": column("p95_wait_min", minutes),
        "Net cost": column("net_cost", amount),
        f"Net, a swap ({currency})": column("net_cost_per_swap", partial(number, decimals=3)),
        **({"With drivers' time": column("net_cost_with_time", amount)} if prices_time(runs) else {}),
        "Travel": column("travel_cost", amount),
        "Grid": list(map(_grid_cell, runs)),
        "Lowest (p.u.)": [
            "collapse" if voltage_collapsed(run) else text for run, text in zip(runs, lowest, strict=True)
        ],
        "Excess": list(map(_excess_text, runs, column("excess", percent))),
        "Certified": list(map(_certified_text, runs, bounds)),
    }
    if not any(map(has_grid, runs)):
        del columns["Grid"], columns["Lowest (p.u.)"]
    rows = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
    if any(isinstance(cell, str) and shortfall.MARK in cell for row in rows for cell in row.values()):
        caption = f"{FLATTERED} {caption}".strip()
    return PageTable.of("Side by side", rows, caption)


def _grid_cell(run: Summary) -> PageCell:
    if not grid_held(run):
        return PageCell(f"broken{in_intervals(run)}", "bad")
    if run.get("unchecked_intervals"):
        return PageCell("unknown")
    return PageCell("broken without EVs") if broken_alone(run) else PageCell("held", "good")


def _excess_text(run: Summary, text: str) -> str:
    if not is_defined(run):
        return "not defined"
    if run.get("excess") is not None and (run.get("measured_share") or 1) < 1:
        return f"{text} (in {percent(run['measured_share'])} of intervals)"
    return text


def _certified_text(run: Summary, text: str) -> str:
    in_part = run["gap_bound"] is None and run["certified_share"] and run["served"]
    return f"{percent(run['certified_share'])} of intervals" if in_part else text


def bar_charts(
    summaries: Mapping[str, Summary], colors: Mapping[str, str], bound: Mapping[str, Any]
) -> list[Figure]:
    """Make a chart for each measure, with a bar for each run. `bound` is the lower bound on net cost."""
    rows, runs = np.arange(len(summaries)), [{**s, "sent": s["messages"].get("sent")} for s in summaries.values()]
    figures, currency = [], currency_of(*runs)
    for name, title, label, field, factor in _BAR_CHARTS:
        found, short = zip(*shortfall.column(runs, field), strict=True)
        values = factor * np.array(found, float)
        if not np.isfinite(values).any() or (field == "net_cost_with_time" and not prices_time(runs)):
            continue
        digits = 4 if name.startswith(("served", "net-cost")) else 3
        text = [
            _NONE_SERVED if run["service_rate"] == 0 else shortfall.marked(significant(value, digits), flattered)
            for run, value, flattered in zip(runs, values.tolist(), short, strict=True)
        ]
        fills = [PALE if flattered else color for color, flattered in zip(colors.values(), short, strict=True)]
        ends = np.nan_to_num(values)
        layers = [Layer("boxes", "", fills, 0 * ends, rows - 0.33, ends, rows + 0.33, text=text)]
        caption, leftmost = "", 0.0
        if (
            name == "net-cost"
            and (least := bound.get("net_cost")) is not None
            and all(run["served"] for run in runs)
        ):
            layers.append(Layer("rule", "", INK, x=[least], dashed=True, size=1.2))
            exception, leftmost = not_bounded(summaries), 1.05 * least
            runs_meant = "any run that answers by interval" if exception else "any of these"
            under = money(least, currency)
            caption = f"Dashed: no schedule within limits serves as many as {runs_meant} for under {under}."
            caption = f"{caption} {exception}".strip()
        if any(short):
            caption = f"{FLATTERED} {caption}".strip()
        low, high = min(ends.min(), 0, leftmost), max(ends.max(), 0)
        x, y = (
            Axis(label.format(currency=currency), low, high + 0.28 * (high - low) or 1),
            named_rows(list(summaries)),
        )
        figures.append(Figure(name, title, x, y, layers, caption, height=60 + min(30 * len(rows), 600), per_row=3))
    return figures


def wait_split(summaries: Mapping[str, Summary]) -> list[Figure]:
    """Stack the mean of each part of the wait for each run, if any run's summary has the parts."""

    def column(field: str) -> Floats:
        return np.array([summary.get(field) for summary in summaries.values()], float)

    parts = {"Answer": column("mean_answer_s") / 60}
    parts |= {name: column(f"mean_{name.lower()}_min") for name in ("Drive", "Queue", "Swap")}
    if np.isnan(parts["Queue"]).all():
        return []
    tips = [
        "\n".join([label, *(f"{name} {wait_parts.short_time(means[n])}" for name, means in parts.items())])
        for n, label in enumerate(summaries)
    ]
    layers = wait_parts.stacked_rows(parts, column("p95_wait_min"), tips)
    short = [flattered for _, flattered in shortfall.column(list(summaries.values()), "mean_wait_min")]
    names = [
        f"{shortfall.MARK} {label}" if mark else label if summary["served"] else f"{label}: {_NONE_SERVED}"
        for (label, summary), mark in zip(summaries.items(), short, strict=True)
    ]
    x, y, height = Axis("Wait (min)", 0), named_rows(names), 80 + min(30 * len(summaries), 600)
    caption = f"The mean of each part. {wait_parts.MEANINGS} {FLATTERED * any(short)}".strip()
    return [Figure("wait-parts", "Parts of the wait", x, y, layers, caption, height=height, per_row=1)]


def unserved_tables(summaries: Mapping[str, Summary], colors: Mapping[str, str]) -> list[PageTable]:
    reasons = list(dict.fromkeys(why for summary in summaries.values() for why in summary["unserved_by_reason"]))
    rows = [
        [
            PageCell(label, color=colors[label]),
            *(PageCell(number(s["unserved_by_reason"].get(why, 0))) for why in reasons),
        ]
        for label, s in summaries.items()
    ]
    return [PageTable("Requests not served, by reason", ["Run", *map(reason, reasons)], rows)] if reasons else []
