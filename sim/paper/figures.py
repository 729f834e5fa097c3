"""The paper's figures, drawn from our own results."""

from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from online.arrays import Floats
from online.operator.assignment.rounding import split_evs
from sim.paper.results import Results
from sim.report.figure import BLUE, GREEN, PINK, RED, SKY
from sim.solve import Solved
from sim.studies import shortfall

_COLORS, _MARKERS = (BLUE, RED, GREEN, PINK), "os^D"
_STYLE: Any = {
    "text.parse_math": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "svg.hashsalt": "gridswap",
}


def _noted_by_round(solved: Solved, name: str) -> tuple[list[Any], Floats]:
    notes = [note for note in solved.decision.notes if note.get(name) is not None]
    return [note["round"] for note in notes], np.array([note[name] for note in notes])


def _unserved(solved: Solved) -> str:
    """A second line for the title of a schedule that leaves EVs out, since that lightens the feeder's load."""
    left_out = len(solved.scenario.demand) - int(solved.counts.sum())
    return f"\n{shortfall.MARK} {left_out} not served, so not comparable" if left_out else ""


def _by_station(axes: Axes, solved: Solved, name: str, factor: float, label: str) -> None:
    """Plot one of the method's notes against the iteration, with a line for each station."""
    rounds, values = _noted_by_round(solved, name)
    for j, station in enumerate(solved.scenario.stations):
        axes.plot(rounds, factor * values[:, j], color=_COLORS[j], label=f"Bus {station.bus}", linewidth=1.4)
    axes.set(xlabel="Iteration", ylabel=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _convergence(figure: Figure, results: Results) -> None:
    ample, tight = (case.solved for case in results.cases)
    charge_mw = ample["admm"].scenario.config.fleet.charge_kw / 1000
    (a, b, c), (d, e, f) = figure.subplots(2, 3)
    _by_station(a, ample["admm"], "price", -1 / charge_mw, "\N{GREEK SMALL LETTER LAMDA} ($/MW)")
    _by_station(b, ample["admm"], "mismatch", charge_mw, "Residual (MW)")
    _by_station(d, tight["subgradient"], "nu", -1 / charge_mw, "\N{GREEK SMALL LETTER LAMDA} ($/MW)")
    _by_station(e, tight["subgradient"], "mu", 1, "\N{GREEK SMALL LETTER MU} ($)")
    _by_station(f, tight["subgradient"], "mismatch", charge_mw, "Residual (MW)")
    _by_station(c, tight["dual"], "price", 1, "Price of a battery ($)")
    for panels, title, solved in (
        ((a, b), "ADMM, case (i)", ample["admm"]),
        ((c,), "gridswap's dual, case (ii)", tight["dual"]),
        ((d, e, f), "Dual decomposition, case (ii)", tight["subgradient"]),
    ):
        for axes in panels:
            axes.set_title(title + _unserved(solved), loc="left")
    figure.legend(*a.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)


def _map(axes: Axes, solved: Solved, title: str) -> None:
    scenario, station = solved.scenario, solved.decision.station
    for j, site in enumerate(scenario.stations):
        style: Any = {"color": _COLORS[j], "marker": _MARKERS[j]}
        x_km, y_km = scenario.demand.xy_km[station == j].T
        axes.scatter(x_km, y_km, s=12, linewidths=0, label=f"Bus {site.bus}", **style)
        x_km, y_km = scenario.station_xy_km[j]
        axes.scatter(x_km, y_km, s=150, edgecolors="black", zorder=3, **style)
    axes.set(
        xlabel="x (km)",
        ylabel="y (km)",
        aspect="equal",
        xlim=(0, 4),
        ylim=(0, 4),
        xticks=range(5),
        yticks=range(5),
    )
    axes.set_title(f"{title}: {', '.join(map(str, solved.counts))} EVs{_unserved(solved)}", loc="left")


def _assignments(figure: Figure, results: Results) -> None:
    ample, tight = results.cases
    left, right = figure.subplots(1, 2)
    xy_km = ample.solved["relaxed"].scenario.demand.xy_km
    for axes, case, title in ((left, ample, "Case (i)"), (right, tight, "Case (ii)")):
        _map(axes, case.solved["relaxed"], title)
        x_km, y_km = xy_km[split_evs(case.shares)].T
        axes.scatter(x_km, y_km, s=90, marker="x", color="black", label="Fractional")
    moved = ample.solved["relaxed"].decision.station != tight.solved["relaxed"].decision.station
    x_km, y_km = xy_km[moved].T
    right.scatter(x_km, y_km, s=60, facecolors="none", edgecolors="0.3", linewidths=0.7, label="Moved by stock")
    figure.legend(*right.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)


def _fractional(figure: Figure, results: Results) -> None:
    """Plot the number of fractional EVs against the bound of the paper's Theorem 1."""
    axes, stations = figure.subplots(), [row.stations for row in results.splits]
    lines = {
        "theorem_bound": "Theorem 1: N (N - 1) / 2",
        "scattered": "Scattered EVs",
        "at_depots": "EVs at three depots, as the solver leaves them",
        "at_depots_after_crossover": "EVs at three depots, moved to a vertex",
    }
    for i, (name, label) in enumerate(lines.items()):
        style: Any = {"color": _COLORS[i - 1], "marker": _MARKERS[i]} if i else {"color": "0.3", "linestyle": "--"}
        axes.plot(stations, [getattr(row, name) for row in results.splits], label=label, fillstyle="none", **style)
    axes.set_yscale("symlog", linthresh=10, linscale=2)
    ticks = [0, 2, 4, 6, 8, 10, 30, 100, 300]
    axes.set_yticks(ticks, map(str, ticks))
    axes.set(
        xlabel="Stations, N", ylabel="Fractional EVs, of 300 (most in any draw)", xticks=stations, ylim=(-0.3, 400)
    )
    figure.legend(loc="outside lower center", ncols=2, frameon=False)


def _nearest(figure: Figure, results: Results) -> None:
    """Set the nearest-station assignment and its voltages beside the optimal one."""
    *maps, profile = figure.subplots(1, 3)
    for i, (axes, run) in enumerate(zip(maps, results.part_one, strict=True)):
        _map(axes, run.solved, run.name.capitalize())
        buses = [int(bus.id) for bus in run.solved.scenario.feeder.buses]
        style: Any = {"color": ("black", SKY)[i], "marker": "x."[i], "linestyle": "none"}
        profile.plot(buses, run.solved.dispatch.flow.voltage_pu, label=run.name.capitalize(), **style)
    for limit_pu in (0.95, 1.05):
        profile.axhline(limit_pu, color="0.4", linestyle="--", linewidth=1)
    profile.set(xlabel="Bus", ylabel="Voltage (p.u.)")
    profile.set_title("Voltages, and their limits", loc="left")
    profile.legend(loc="lower right")
    figure.legend(*maps[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)


_DRAWINGS = {
    "convergence": (_convergence, (11, 6.4)),
    "assignments": (_assignments, (9, 5.4)),
    "fractional": (_fractional, (7, 4.6)),
    "nearest": (_nearest, (12, 4.8)),
}
NAMES = tuple(_DRAWINGS)


def save(results: Results, folder: Path) -> None:
    with matplotlib.rc_context(_STYLE):
        for name, (draw, size_in) in _DRAWINGS.items():
            draw(figure := Figure(figsize=size_in, layout="constrained"), results)
            figure.savefig(folder / f"{name}.png", dpi=110)
            figure.savefig(folder / f"{name}.svg", metadata={"Date": None})
