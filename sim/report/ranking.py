"""Rank the runs of a comparison by their summaries, as opening answers, tables and bar charts."""

from collections.abc import Callable, Iterator, Mapping, Sequence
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
    if summary["voltage_violations"] and summary["other_violations"]:
        return f" in at least {count(max(summary['voltage_violations'], summary['other_violations']), 'interval')}"
    return f" in {count(summary['voltage_violations'] + summary['other_violations'], 'interval')}"


def _best_run(
    question: str,
    summaries: Mapping[str, Summary],
    field: str,
    pick: Callable[[Sequence[float]], float],
    formatter: Callable[[float], str],
    unit: str,
    remarks: list[str],
) -> Card:
    """Name the best run by `field`, and the runner-up. Runs whose values are formatted alike are tied."""
    known = {label: summary[field] for label, summary in summaries.items() if summary.get(field) is not None}
    if not known:
        return Card(question, "Unknown", "", ["No run has this measure."])
    best = formatter(pick(list(known.values())))
    winners = [label for label, value in known.items() if formatter(value) == best]
    details = [f"{', '.join(winners)}{': a tie' if len(winners) > 1 else ''}."]
    if rest := {label: value for label, value in known.items() if label not in winners}:
        second = pick(list(rest.values()))
        details[0] += (
            f" Next is {next(label for label in rest if rest[label] == second)}, with {formatter(second)}."
        )
    return Card(question, best, unit, [*details, *remarks])


def summary_table(
    summaries: Mapping[str, Summary], colors: Mapping[str, str], links: Mapping[str, str]
) -> PageTable:
    header = (
        "Run",
        "Served",
        "Mean wait (min)",
        "Net cost",
        "Travel",
        "Grid",
        "Lowest (p.u.)",
        "Excess",
        "Certified",
    )
    rows = []
    for label, s in summaries.items():
        grid = PageCell("held", "good") if grid_held(s) else PageCell(f"broken{_in_intervals(s)}", "bad")
        excess = percent(s.get("excess"))
        if excess != UNKNOWN and (s.get("measured_share") or 1) < 1:
            excess += f" (in {percent(s['measured_share'])} of intervals)"
        certified = "no" if not s["certified_share"] else f"{percent(s['certified_share'])} of intervals"
        lowest = "collapse" if voltage_collapsed(s) else number(s["min_voltage_pu"], 4)
        if s["gap_bound"] is not None:
            certified = at_most(s["gap_bound"])
        service = map(PageCell, (percent(s["service_rate"]), number(s["mean_wait_min"], 1)))
        costs = map(PageCell, (dollars(s.get("net_cost")), dollars(s["travel_cost"])))
        name = PageCell(label, color=colors[label], link=links.get(label))
        rows.append([name, *service, *costs, grid, *map(PageCell, (lowest, excess, certified))])
    return PageTable("Side by side", header, rows, "Each name opens that run's own report." if links else "")


def bar_charts(
    summaries: Mapping[str, Summary], colors: Mapping[str, str], bound: Mapping[str, Any]
) -> list[Figure]:
    """Make a chart for each measure, with a bar for each run. `bound` is the lower bound on net cost."""
    rows, runs = np.arange(len(summaries)), list(summaries.values())
    figures = []
    for name, title, label, found, factor in _measures(runs):
        values = factor * np.array(found, float)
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
        x = Axis(label, low, high + 0.28 * (high - low) or 1)
        height = 60 + min(30 * len(rows), 600)
        figures.append(
            Figure(name, title, x, named_rows(list(summaries)), layers, caption, height=height, per_row=3)
        )
    return figures


def _measures(runs: Sequence[Summary]) -> Iterator[tuple[str, str, str, list[float | None], float]]:
    """Yield each chart's name, title and axis label, the runs' values, and the factor to the axis's unit."""

    def of(field: str) -> list[float | None]:
        return [run.get(field) for run in runs]

    yield "served", "Served", "Share of requests (%)", of("service_rate"), 100
    yield "net-cost", "Net cost", "Net cost ($)", of("net_cost"), 1
    yield "excess", "Excess over the optimum", "Share of its travel cost (%)", of("excess"), 100
    yield "wait", "Mean wait", "From request to swap (min)", of("mean_wait_min"), 1
    yield "rounds", "Rounds", "Rounds (per interval)", of("mean_rounds"), 1
    yield "messages", "Messages", "Sent (thousands)", [run["messages"].get("sent") for run in runs], 0.001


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
