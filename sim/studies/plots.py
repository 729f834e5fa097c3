"""A sweep's plots: one measure against the varied key, with a line for each combination of the other keys."""

from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO
from math import nan
from pathlib import Path
from textwrap import shorten
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from sim.studies.axis import is_numeric, key_across, with_unit
from sim.studies.journal import Sweep
from sim.studies.statistics import Cell, cells
from sim.studies.variants import label_of, text_of

# Okabe and Ito's colours, less the yellow. With the markers, 56 lines are all different.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<>P"
_DASHES = ("-", "--", "-.", ":")
STYLE: Any = {
    "text.parse_math": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "svg.hashsalt": "gridswap",
}
_LINEAR_BELOW_PERCENT = 1e-3


@dataclass(frozen=True)
class Measure:
    field: str
    label: str
    scale: float = 1.0


MEASURES = {
    "excess": Measure("excess", "Excess (% of the optimum's travel cost)", 100),
    "rounds": Measure("mean_rounds", "Rounds per interval"),
    "service_rate": Measure("service_rate", "Served (% of requests)", 100),
    "wait": Measure("mean_wait_min", "Wait from request to swap (min)"),
}


class _Plot(Figure):
    def _repr_png_(self) -> bytes:
        """Without this, a notebook shows a figure only once pyplot has been used."""
        self.savefig(picture := BytesIO(), format="png")
        return picture.getvalue()


def figures(sweep: Sweep) -> dict[str, Figure]:
    drawn: dict[str, Figure] = {name: _Plot(figsize=(6.4, 4), layout="constrained") for name in MEASURES}
    with matplotlib.rc_context(STYLE):
        for name, figure in drawn.items():
            draw(axes := figure.subplots(), sweep, MEASURES[name])
            handles, labels = axes.get_legend_handles_labels()
            if len(labels) > 1:
                columns = max(1, min(4, 70 // (max(map(len, labels)) + 6)))
                figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
                figure.set_figheight(4 + 0.2 * ((len(labels) - 1) // columns))
            seeds = len(sweep.seeds)
            title = f"Mean of {seeds} seeds, with its 95% confidence interval" if seeds > 1 else "One seed"
            axes.set_title(title, loc="left", fontsize=9, color="0.35")
    return drawn


def save_figures(sweep: Sweep, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    with matplotlib.rc_context(STYLE):
        for name, figure in figures(sweep).items():
            figure.savefig(folder / f"{name}.png", dpi=160)
            figure.set_layout_engine("none")
            figure.savefig(folder / f"{name}.svg", metadata={"Date": None})


def draw(axes: Axes, sweep: Sweep, measure: Measure) -> None:
    key = key_across(sweep)
    ticks = sweep.vary.get(key, [sweep.scenario])
    numeric = is_numeric(ticks)
    lines: dict[str, list[Cell]] = {}
    for cell in cells(sweep, measure.field):
        lines.setdefault(label_of({k: v for k, v in cell.settings.items() if k != key}), []).append(cell)

    for n, (label, line) in enumerate(lines.items()):
        x = np.array(ticks, float) if numeric else np.arange(len(ticks)) + 0.5 * ((n + 0.5) / len(lines) - 0.5)
        order = np.argsort(x)
        found = [[nan if value is None else value for value in (c.mean, c.low, c.high)] for c in line]
        mean, low, high = measure.scale * np.array(found)[order].T
        axes.errorbar(
            x[order],
            mean,
            np.maximum([mean - low, high - mean], 0),
            label=shorten(label, 70),
            color=COLOURS[n % len(COLOURS)],
            marker=MARKERS[n % len(MARKERS)],
            # Hollow and dashed, so that a line shows through another that has the same values.
            markerfacecolor="none" if n else None,
            markersize=7 if n else 5,
            linestyle=_DASHES[n % len(_DASHES)] if numeric else "none",
            elinewidth=0.9,
            capsize=3,
            clip_on=False,
        )

    known = [measure.scale * cell.mean for line in lines.values() for cell in line if cell.mean is not None]
    if not known:
        axes.text(0.5, 0.5, "No run has this measure", ha="center", transform=axes.transAxes)
    elif measure.field == "excess" and max(known) > 100 * max(min(known), _LINEAR_BELOW_PERCENT):
        axes.set_yscale("symlog", linthresh=_LINEAR_BELOW_PERCENT, linscale=0.5)
    if measure.field != "service_rate":
        axes.set_ylim(
            0, 2 * axes.dataLim.y1 if axes.get_yscale() == "symlog" else 1.08 * max(axes.dataLim.y1, 1e-9)
        )
    elif known:
        axes.set_ylim(max(min(axes.get_ylim()[0], 95), -3), 100 + 0.03 * max(100 - min(known), 5))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.set(xlabel=with_unit(key), ylabel=measure.label)
    axes.grid(axis="y", color="0.9")
    _mark(axes, ticks)


def _mark(axes: Axes, ticks: Sequence[Any]) -> None:
    if not is_numeric(ticks):
        names = [name if len(name := text_of(tick)) <= 24 else f"…{name[-23:]}" for tick in ticks]
        tilt: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 50 else {}
        axes.set_xticks(range(len(ticks)), names, parse_math=False, **tilt)
        axes.set_xlim(-0.5, len(ticks) - 0.5)
        return
    if len(ticks) > 2 and min(ticks) > 0 and max(ticks) >= 50 * min(ticks):
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    axes.update_datalim([(tick, 0) for tick in ticks], updatey=False)
    axes.autoscale_view(scaley=False)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if len(ticks) == 1:
        axes.set_xticks(ticks)
