"""The bills of a comparison's runs, part by part, in a table and as stacked bars."""

from collections.abc import Mapping

import numpy as np

from sim.records.summary import currency_of
from sim.report.figure import BLUE, GREEN, INK, ORANGE, Axis, Figure, Layer, named_rows
from sim.report.formatting import number, percent
from sim.report.page import PageCell, PageTable
from sim.report.ranking import FLATTERED
from sim.report.run_answers import Summary
from sim.studies import shortfall

_COLUMNS = {  # by field: the heading, and the decimals
    "energy_bill": ("Energy bill", 2),
    "demand_bill": ("Demand charge", 2),
    "bill": ("Bill", 2),
    "stored_cost": ("Stock used", 2),
    "cost_per_swap": ("A swap", 3),
}
_PARTS = {"energy_bill": BLUE, "demand_bill": ORANGE, "stored_cost": GREEN}
_PER_SWAP = "A swap costs the bill plus the value of the stock used up, over the number served."


def bill_table(summaries: Mapping[str, Summary], names: Mapping[str, PageCell]) -> PageTable:
    runs = list(summaries.values())
    rows: list[dict[str, PageCell | str]] = [
        {"Run": names[label], "Served": percent(run["service_rate"])} for label, run in summaries.items()
    ]
    any_flattered = False
    for field, (title, decimals) in _COLUMNS.items():
        for row, run, (value, flattered) in zip(rows, runs, shortfall.column(runs, field), strict=True):
            text = shortfall.marked(number(value, decimals), flattered) if run["served"] else "none served"
            row[f"{title} ({currency_of(*runs)})"], any_flattered = text, any_flattered or flattered
    return PageTable.of("The bill", rows, f"{_PER_SWAP} {FLATTERED * any_flattered}".strip())


def bill_bars(summaries: Mapping[str, Summary]) -> Figure:
    """Stack each run's parts from zero: those that it pays to the right, and those that it gains to the left."""
    runs, rows = list(summaries.values()), np.arange(len(summaries))
    left, right, layers = np.zeros(len(rows)), np.zeros(len(rows)), []
    for field, color in _PARTS.items():
        part = np.nan_to_num(np.array([shortfall.value(run, field) for run in runs], float))
        base = np.where(part < 0, left, right)
        layers.append(Layer("boxes", _COLUMNS[field][0], color, base, rows - 0.33, base + part, rows + 0.33))
        left, right = left + part.clip(max=0), right + part.clip(0)
    # The text at the end of each bar says who was served, since that is what the money bought.
    text = [f"{percent(run['service_rate'])} served" for run in runs]
    total = np.where([run.get("cost_per_swap") is not None for run in runs], left + right, np.nan)
    served = [run["served"] for run in runs]
    short = shortfall.flattered("bill", [None if np.isnan(each) else each for each in total], served)
    tips = [
        f"{label}\n{number(each, 2, currency_of(*runs))}" for label, each in zip(summaries, total, strict=True)
    ]
    layers += [
        Layer("boxes", "", INK, right, rows - 0.33, right, rows + 0.33, text=text),
        Layer("points", "Their sum", INK, total, rows, shape="diamond", size=3.2, tips=tips),
    ]
    x = Axis(f"Cost ({currency_of(*runs)})", left.min(), right.max() + 0.45 * (right.max() - left.min()) or 1)
    y = named_rows(
        [f"{shortfall.MARK} {label}" if mark else label for label, mark in zip(summaries, short, strict=True)]
    )
    height = 80 + min(30 * len(rows), 600)
    return Figure("bill", "The bill and the stock used up", x, y, layers, FLATTERED * any(short), height=height)
