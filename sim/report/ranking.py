"""Rank the runs of a comparison by their summaries, as opening answers, tables and bar charts."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sim.report.figure import INK, Axis, Figure, Layer, named_rows
from sim.report.formatting import UNKNOWN, at_most, count, dollars, number, percent, reason, significant
from sim.report.page import Card, PageCell, PageTable
from sim.report.run_answers import Summary, grid_held, voltage_collapsed

NET_COST = (
    "Net cost is what the stations added to the metered cost of generation, plus travel, plus the value of the "
    "stored energy that was used up. Serving fewer costs less, so read it beside the share served."
)
EXCESS = (
    "Excess is the cost above each interval's relaxed optimum for the same EVs, as a share of that optimum's "
    "travel cost. An interval that breaks a limit cannot be measured, and is left out."
)
_BAR_CHARTS = (  # the figure's name and title, its axis's label, the field, and the factor to the axis's unit
    ("served", "Served", "Share of requests (%)", "service_rate", 100),
    ("net-cost", "Net cost", "Net cost ($)", "net_cost", 1),
    ("excess", "Excess over the optimum", "Share of its travel cost (%)", "excess", 100),
    ("wait", "Mean wait", "From request to swap (min)", "mean_wait_min", 1),
    ("rounds", "Rounds", "Rounds (per interval)", "mean_rounds", 1),
    ("messages", "Messages", "Sent (thousands)", "sent", 0.001),
)


def answers(summaries: Mapping[str, Summary]) -> list[Card]:
    """Answer a comparison's four questions.

    A run that breaks a limit is not named the cheapest or the closest to optimal while another keeps them all.
    """
    if not summaries:
        return []
    held = {label: summary for label, summary in summaries.items() if grid_held(summary)}
    among = ["Among the runs that kept every limit."] if 0 < len(held) < len(summaries) else []
    broken = [f"{label} broke a limit{_in_intervals(s)}." for label, s in summaries.items() if label not in held]
    grid = Card("Did the grid hold?", "Yes", "", ["Every run kept every limit."], "good")
    if broken:
        grid = Card(grid.question, f"{len(held)} of {len(summaries)}", "runs", broken[:3], "bad")
    eligible = held or summaries
    cost_remarks = [*_served_fewer_remark(eligible), *among]
    return [
        _best_run("Who served the most?", summaries, "service_rate", max, percent, "served", []),
        _best_run("Which cost the least?", eligible, "net_cost", min, dollars, "net", cost_remarks),
        grid,
        _best_run("Which is closest to optimal?", eligible, "excess", min, percent, "excess", among),
    ]


def _served_fewer_remark(summaries: Mapping[str, Summary]) -> list[str]:
    """Warn if the cheapest run served fewer than another, since serving nobody costs least of all."""
    priced = {label: summary for label, summary in summaries.items() if summary.get("net_cost") is not None}
    cheapest = min(priced, key=lambda label: priced[label]["net_cost"], default=None)
    if cheapest is None or not (fewer := max(s["served"] for s in priced.values()) - priced[cheapest]["served"]):
        return []
    return [f"But {cheapest} served {fewer:,} fewer than the best."]


def _in_intervals(summary: Summary) -> str:
    """Say in how many intervals a limit was broken. The two kinds of breach may fall in the same intervals."""
    breaches = summary["voltage_violations"], summary["other_violations"]
    return f" in {'at least ' if all(breaches) else ''}{count(max(breaches), 'interval')}"


def _best_run(
    question: str,
    summaries: Mapping[str, Summary],
    field: str,
    pick: Callable[..., Any],
    formatter: Callable[[float], str],
    unit: str,
    remarks: list[str],
) -> Card:
    """Name the best run by `field`, and the runner-up. Runs whose values are formatted alike are tied."""
    known = {label: summary[field] for label, summary in summaries.items() if summary.get(field) is not None}
    if not known:
        return Card(question, "Unknown", "", ["No run has this measure."])
    best = formatter(pick(known.values()))
    winners = [label for label, value in known.items() if formatter(value) == best]
    details = [f"{', '.join(winners)}{': a tie' if len(winners) > 1 else ''}."]
    if rest := {label: value for label, value in known.items() if label not in winners}:
        runner_up = pick(rest, key=lambda label: rest[label])
        details[0] += f" Next is {runner_up}, with {formatter(rest[runner_up])}."
    return Card(question, best, unit, [*details, *remarks])


def summary_row(name: PageCell, summary: Summary) -> dict[str, PageCell | str]:
    """Make a run's row of the table that sets the runs side by side."""
    excess = percent(summary.get("excess"))
    if excess != UNKNOWN and (summary.get("measured_share") or 1) < 1:
        excess += f" (in {percent(summary['measured_share'])} of intervals)"
    certified = f"{percent(summary['certified_share'])} of intervals" if summary["certified_share"] else "no"
    grid = PageCell("held", "good") if grid_held(summary) else PageCell(f"broken{_in_intervals(summary)}", "bad")
    return {
        "Run": name,
        "Served": percent(summary["service_rate"]),
        "Mean wait (min)": number(summary["mean_wait_min"], 1),
        "Net cost": dollars(summary.get("net_cost")),
        "Travel": dollars(summary["travel_cost"]),
        "Grid": grid,
        "Lowest (p.u.)": "collapse" if voltage_collapsed(summary) else number(summary["min_voltage_pu"], 4),
        "Excess": excess,
        "Certified": certified if summary["gap_bound"] is None else at_most(summary["gap_bound"]),
    }


def bar_charts(
    summaries: Mapping[str, Summary], colors: Mapping[str, str], bound: Mapping[str, Any]
) -> list[Figure]:
    """Make a chart for each measure, with a bar for each run. `bound` is the lower bound on net cost."""
    rows, runs = np.arange(len(summaries)), [{**s, "sent": s["messages"].get("sent")} for s in summaries.values()]
    figures = []
    for name, title, label, field, factor in _BAR_CHARTS:
        values = factor * np.array([run.get(field) for run in runs], float)
        if not np.isfinite(values).any():
            continue
        text = [significant(value, 4 if name in ("served", "net-cost") else 3) for value in values.tolist()]
        ends = np.nan_to_num(values)
        layers = [Layer("boxes", "", list(colors.values()), 0 * ends, rows - 0.33, ends, rows + 0.33, text=text)]
        caption = ""
        if name == "net-cost" and (least := bound.get("net_cost")) is not None:
            layers.append(Layer("rule", "", INK, x=[least], dashed=True, size=1.2))
            caption = (
                f"Dashed: no schedule within limits serves as many as any of these for under {dollars(least)}."
            )
        low, high = min(ends.min(), 0), max(ends.max(), 0)
        x, y = Axis(label, low, high + 0.28 * (high - low) or 1), named_rows(list(summaries))
        figures.append(Figure(name, title, x, y, layers, caption, height=60 + min(30 * len(rows), 600), per_row=3))
    return figures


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
