"""Rank the runs of a comparison by their summaries, as opening answers, tables and bar charts."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from online.arrays import Floats
from sim.records.answers import answers_at_once
from sim.report import wait_parts
from sim.report.figure import INK, Axis, Figure, Layer, named_rows
from sim.report.formatting import at_most, count, dollars, number, percent, reason, significant
from sim.report.page import Card, PageCell, PageTable
from sim.report.run_answers import Summary, grid_held, voltage_collapsed
from sim.studies.excess import is_defined

NET_COST = (
    "Net cost is what the stations added to the metered cost of generation, plus travel, plus the value of the "
    "stored energy that was used up. Serving fewer costs less, so read it beside the share served."
)
EXCESS = (
    "Excess is the cost above each interval's relaxed optimum for the same EVs, as a share of that optimum's "
    "travel cost. An interval that breaks a limit cannot be measured, and is left out. A run that answers at "
    "once, or that prices drivers' time, has no excess."
)
WITH_TIME = "Drivers' time is the wait of those served, at fleet.time_cost_per_h. Those not served add none."
_BAR_CHARTS = (  # the figure's name and title, its axis's label, the field, and the factor to the axis's unit
    ("served", "Served", "Share of requests (%)", "service_rate", 100),
    ("net-cost", "Net cost", "Net cost ($)", "net_cost", 1),
    ("net-cost-with-time", "Net cost plus drivers' time", "Cost ($)", "net_cost_with_time", 1),
    ("excess", "Excess over the optimum", "Share of its travel cost (%)", "excess", 100),
    ("wait", "Mean wait", "From request to swap (min)", "mean_wait_min", 1),
    ("p95-wait", "95th-percentile wait", "From request to swap (min)", "p95_wait_min", 1),
    ("rounds", "Rounds", "Rounds (per interval)", "mean_rounds", 1),
    ("messages", "Messages", "Sent (thousands)", "sent", 0.001),
)


def answers(summaries: Mapping[str, Summary]) -> list[Card]:
    """Answer a comparison's five questions.

    A run that breaks a limit is not named the quickest, the cheapest or the closest to optimal while another keeps
    them all. Drivers' time counts in the cost if every run gives it the same price.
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
    with_time = (
        prices_time(summaries.values()) and len({s.get("time_cost_per_h") for s in summaries.values()}) == 1
    )
    cost, unit = ("net_cost_with_time", "net, with time") if with_time else ("net_cost", "net")
    cost_remarks = [*_served_fewer_remark(eligible, cost), *among]
    wait_remarks = [*_p95_remark(eligible), *_served_fewer_remark(eligible, "mean_wait_min"), *among]
    unmeasured = any(answers_at_once(summary) for summary in eligible.values())
    excess_remarks = [*among, *["Runs that answer at once have no excess."] * unmeasured]
    return [
        _best_run("Who served the most?", summaries, "service_rate", max, percent, "served", []),
        _best_run("Whose wait was shortest?", eligible, "mean_wait_min", min, _minutes, "mean", wait_remarks),
        _best_run("Which cost the least?", eligible, cost, min, dollars, unit, cost_remarks),
        grid,
        _best_run("Which is closest to optimal?", eligible, "excess", min, percent, "excess", excess_remarks),
    ]


def prices_time(summaries: Iterable[Summary]) -> bool:
    """Whether any of these runs gives drivers' time a price."""
    return any(summary.get("time_cost_per_h") for summary in summaries)


def not_bounded(summaries: Mapping[str, Summary]) -> str:
    """Say which runs the perfect-foresight bound does not hold for, if there are any."""
    labels = " or ".join(label for label, summary in summaries.items() if answers_at_once(summary))
    return (
        labels and f"The bound assumes that commits are made when intervals open, so it does not bound {labels}."
    )


def _minutes(value: float) -> str:
    return number(value, 1, "min")


def _p95_remark(summaries: Mapping[str, Summary]) -> list[str]:
    known = {label: s["p95_wait_min"] for label, s in summaries.items() if s.get("p95_wait_min") is not None}
    best = min(known, key=lambda label: known[label], default=None)
    return [] if best is None else [f"Shortest 95th percentile: {best}, with {_minutes(known[best])}."]


def _served_fewer_remark(summaries: Mapping[str, Summary], field: str) -> list[str]:
    """Warn if the run with the least `field` served fewer than another, since that lowers costs and waits."""
    known = {label: summary for label, summary in summaries.items() if summary.get(field) is not None}
    least = min(known, key=lambda label: known[label][field], default=None)
    if least is None or not (fewer := max(s["served"] for s in known.values()) - known[least]["served"]):
        return []
    return [f"But {least} served {fewer:,} fewer than the best."]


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


def summary_row(name: PageCell, summary: Summary, *, with_time: bool) -> dict[str, PageCell | str]:
    """Make a run's row of the table that sets the runs side by side."""
    excess = percent(summary.get("excess")) if is_defined(summary) else "not defined"
    if summary.get("excess") is not None and (summary.get("measured_share") or 1) < 1:
        excess += f" (in {percent(summary['measured_share'])} of intervals)"
    certified = f"{percent(summary['certified_share'])} of intervals" if summary["certified_share"] else "no"
    grid = PageCell("held", "good") if grid_held(summary) else PageCell(f"broken{_in_intervals(summary)}", "bad")
    return {
        "Run": name,
        "Served": percent(summary["service_rate"]),
        "Mean wait (min)": number(summary["mean_wait_min"], 1),
        "95% within (min)": number(summary.get("p95_wait_min"), 1),
        "Net cost": dollars(summary.get("net_cost")),
        **({"With drivers' time": dollars(summary.get("net_cost_with_time"))} if with_time else {}),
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
        if not np.isfinite(values).any() or (field == "net_cost_with_time" and not prices_time(runs)):
            continue
        text = [
            significant(value, 4 if name.startswith(("served", "net-cost")) else 3) for value in values.tolist()
        ]
        ends = np.nan_to_num(values)
        layers = [Layer("boxes", "", list(colors.values()), 0 * ends, rows - 0.33, ends, rows + 0.33, text=text)]
        caption = ""
        if name == "net-cost" and (least := bound.get("net_cost")) is not None:
            layers.append(Layer("rule", "", INK, x=[least], dashed=True, size=1.2))
            exception = not_bounded(summaries)
            runs_meant = "any run that answers by interval" if exception else "any of these"
            caption = (
                f"Dashed: no schedule within limits serves as many as {runs_meant} for under {dollars(least)}."
            )
            caption = f"{caption} {exception}".strip()
        low, high = min(ends.min(), 0), max(ends.max(), 0)
        x, y = Axis(label, low, high + 0.28 * (high - low) or 1), named_rows(list(summaries))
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
    x, y, height = Axis("Wait (min)", 0), named_rows(list(summaries)), 80 + min(30 * len(summaries), 600)
    caption = f"The mean of each part. {wait_parts.MEANINGS}"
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
