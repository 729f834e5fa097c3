"""Several runs' summaries, set against each other."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sim.report.answers import Summary, collapsed, grid_held
from sim.report.figure import INK, Axis, Figure, Layer, named_rows
from sim.report.page import Answer, Cell, Table
from sim.report.wording import UNKNOWN, at_most, count, dollars, number, percent, reason, significant

NET_COST = (
    "Net cost is what the stations added to the metered cost of generation, plus travel, plus the value of the "
    "stored energy that was used up. Serving fewer costs less, so read it beside the share served."
)
EXCESS = (
    "Excess is the cost above each interval's relaxed optimum for the same EVs, as a share of that optimum's "
    "travel cost. An interval that breaks a limit cannot be measured, and is left out."
)


def answers(summaries: Mapping[str, Summary]) -> list[Answer]:
    """A run that breaks a limit cannot be the cheapest or the closest while another keeps them all."""
    if not summaries:
        return []
    held = {label: summary for label, summary in summaries.items() if grid_held(summary)}
    among = ["Among the runs that kept every limit."] if 0 < len(held) < len(summaries) else []
    broken = [f"{label} broke a limit{_in_intervals(s)}." for label, s in summaries.items() if label not in held]
    grid = Answer(
        "Did the grid hold?",
        *(("Yes", "") if not broken else (f"{len(held)} of {len(summaries)}", "runs")),
        broken[:3] or ["Every run kept every limit."],
        "bad" if broken else "good",
    )
    return [
        _best("Who served the most?", summaries, "service_rate", max, percent, "served", []),
        _best(
            "Which cost the least?",
            held or summaries,
            "net_cost",
            min,
            dollars,
            "net",
            [*_fewer(held or summaries), *among],
        ),
        grid,
        _best("Which is closest to optimal?", held or summaries, "excess", min, percent, "excess", among),
    ]


def _fewer(summaries: Mapping[str, Summary]) -> list[str]:
    """Serving nobody is the cheapest of all, so say if the cheapest run served fewer than another."""
    priced = {label: summary for label, summary in summaries.items() if summary.get("net_cost") is not None}
    cheapest = min(priced, key=lambda label: priced[label]["net_cost"], default=None)
    if cheapest is None or not (fewer := max(s["served"] for s in priced.values()) - priced[cheapest]["served"]):
        return []
    return [f"But {cheapest} served {fewer:,} fewer than the best."]


def _in_intervals(summary: Summary) -> str:
    if summary["voltage_violations"] and summary["other_violations"]:
        return f" in at least {count(max(summary['voltage_violations'], summary['other_violations']), 'interval')}"
    return f" in {count(summary['voltage_violations'] + summary['other_violations'], 'interval')}"


def _best(
    question: str,
    summaries: Mapping[str, Summary],
    field: str,
    pick: Callable[[Sequence[float]], float],
    say: Callable[[float], str],
    unit: str,
    remarks: list[str],
) -> Answer:
    """Runs that read the same are a tie."""
    known = {label: summary[field] for label, summary in summaries.items() if summary.get(field) is not None}
    if not known:
        return Answer(question, "Unknown", "", ["No run has this measure."])
    best = say(pick(list(known.values())))
    winners = [label for label, value in known.items() if say(value) == best]
    details = [f"{', '.join(winners)}{': a tie' if len(winners) > 1 else ''}."]
    if rest := {label: value for label, value in known.items() if label not in winners}:
        second = pick(list(rest.values()))
        details[0] += f" Next is {next(label for label in rest if rest[label] == second)}, with {say(second)}."
    return Answer(question, best, unit, [*details, *remarks])


def table(summaries: Mapping[str, Summary], colors: Mapping[str, str], links: Mapping[str, str]) -> Table:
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
        grid = Cell("held", "good") if grid_held(s) else Cell(f"broken{_in_intervals(s)}", "bad")
        excess = percent(s.get("excess"))
        if excess != UNKNOWN and (s.get("measured_share") or 1) < 1:
            excess += f" (in {percent(s['measured_share'])} of intervals)"
        gap = "no" if not s["certified_share"] else f"{percent(s['certified_share'])} of intervals"
        lowest = "collapse" if collapsed(s) else number(s["min_voltage_pu"], 4)
        before = (percent(s["service_rate"]), number(s["mean_wait_min"], 1), dollars(s.get("net_cost")))
        after = (
            lowest,
            excess,
            gap if s["gap_bound"] is None else at_most(s["gap_bound"]),
        )
        first = Cell(label, color=colors[label], link=links.get(label))
        rows.append([first, *map(Cell, (*before, dollars(s["travel_cost"]))), grid, *map(Cell, after)])
    return Table("Side by side", header, rows, "Each name opens that run's own report." if links else "")


def bars(summaries: Mapping[str, Summary], colors: Mapping[str, str], bound: Mapping[str, Any]) -> list[Figure]:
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
    def of(field: str) -> list[float | None]:
        return [run.get(field) for run in runs]

    yield "served", "Served", "Share of requests (%)", of("service_rate"), 100
    yield "net-cost", "Net cost", "Net cost ($)", of("net_cost"), 1
    yield "excess", "Excess over the optimum", "Share of its travel cost (%)", of("excess"), 100
    yield "wait", "Mean wait", "From request to swap (min)", of("mean_wait_min"), 1
    yield "rounds", "Rounds", "Rounds (per interval)", of("mean_rounds"), 1
    yield "messages", "Messages", "Sent (thousands)", [run["messages"].get("sent") for run in runs], 0.001


def unserved(summaries: Mapping[str, Summary], colors: Mapping[str, str]) -> list[Table]:
    reasons = list(dict.fromkeys(why for summary in summaries.values() for why in summary["unserved_by_reason"]))
    rows = [
        [Cell(label, color=colors[label]), *(Cell(number(s["unserved_by_reason"].get(why, 0))) for why in reasons)]
        for label, s in summaries.items()
    ]
    return [Table("Requests not served, by reason", ["Run", *map(reason, reasons)], rows)] if reasons else []
