"""Figures of a method's convergence, from the values that it passed to `session.note` in each round."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from online.arrays import Floats
from sim.report.figure import BLUE, GREEN, SERIES, SKY, Axis, Figure, Layer
from sim.report.run_history import RunHistory

_STANDARD_NOTES = {
    "residual": ("Demand against supply", "Largest at a station (EVs)"),
    "gap_bound": ("Certificate", "Gap bound ({currency})"),
}
_MAX_FIGURES = 5
_LOG_FLOOR = 1e-9
"""Smaller values are drawn at this level, since a logarithmic axis cannot show zero."""
_ROUND_AXIS = Axis("Round", 0, whole=True)
_EMPTY = "Nothing noted in this interval"


def within_interval(history: RunHistory) -> list[Figure]:
    """Plot the prices by round, and each scalar note that is standard or that recurs within an interval."""
    noted: Counter[str] = Counter()
    for notes in history.notes:
        times = Counter(name for note in notes for name, value in note.items() if _is_number(value))
        noted.update(name for name, n in times.items() if name != "round" and (n > 1 or name in _STANDARD_NOTES))
    ranked = sorted(noted, key=lambda name: (name != "residual", name not in _STANDARD_NOTES, -noted[name], name))
    return [
        *_prices(history),
        *(_scalar_note(history, name, place) for place, name in enumerate(ranked[:_MAX_FIGURES], 1)),
    ]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _prices(history: RunHistory) -> list[Figure]:
    stations, paths = len(history.names), list[tuple[list[int], Floats]]()
    for notes in history.notes:
        kept = [note for note in notes if np.shape(note.get("price", [])) == (stations,)]
        prices = np.array([note["price"] for note in kept], float).reshape(-1, stations)
        paths.append(([note["round"] for note in kept], prices))
    if not any(rounds for rounds, _ in paths):
        return []
    if stations <= len(SERIES):
        layers = [
            Layer("line", name, SERIES[j], shape="circle", frames=[{"x": x, "y": y[:, j]} for x, y in paths])
            for j, name in enumerate(history.names)
        ]
    else:
        spread = [{"x": x, "y": y.max(axis=1), "y2": y.min(axis=1)} for x, y in paths]
        middle = [{"x": x, "y": np.sort(y, axis=1)[:, stations // 2]} for x, y in paths]
        layers = [
            Layer("band", "All stations", SKY, opacity=0.3, frames=spread),
            Layer("line", "Median", BLUE, shape="circle", frames=middle),
        ]
    y = Axis(f"Price ({history.currency} a swap)")
    return [Figure("round-prices", "Prices", _ROUND_AXIS, y, layers, per_row=3, empty=_EMPTY)]


def _scalar_note(history: RunHistory, name: str, place: int) -> Figure:
    frames, log = [], name == "gap_bound"
    for notes in history.notes:
        kept = [note for note in notes if _is_number(note.get(name))]
        values = np.array([note[name] for note in kept], float)
        frames.append({"x": [note["round"] for note in kept], "y": values.clip(_LOG_FLOOR) if log else values})
    title, label = name, f"{name} (the method's own unit)"
    if name in _STANDARD_NOTES:
        title, label = (text.format(currency=history.currency) for text in _STANDARD_NOTES[name])
    # A plug-in may give its note any name, so that name is kept out of the file's name.
    stem = f"round-{name.replace('_', '-')}" if name in _STANDARD_NOTES else f"round-note-{place}"
    y = Axis(label, 0 if name == "residual" else None, log=log)
    line = Layer("line", "", GREEN if log else BLUE, shape="circle", frames=frames)
    return Figure(stem, title, _ROUND_AXIS, y, [line], per_row=3, empty=_EMPTY)


def over_time(history: RunHistory) -> list[Figure]:
    """Plot the rounds and the certified gap over the whole run."""
    rounds, gap = history.mean("rounds"), history.mean("gap_bound")
    rounds_area = [Layer("area", "", BLUE, y=rounds, opacity=0.85)] if (rounds > 0).any() else []
    gap_area = [Layer("area", "", GREEN, y=gap, opacity=0.85)]
    rounds_axis, gap_axis = (
        Axis("Rounds (per interval)", 0, whole=True),
        Axis(f"Gap bound ({history.currency})", 0),
    )
    figure = partial(Figure, x=history.steps.axis, height=190)
    return [
        figure(
            "rounds",
            "Rounds through the run",
            y=rounds_axis,
            layers=rounds_area,
            empty="The method took no rounds",
            per_row=1 if history.at_once else 2,
        ),
        figure(
            "gap",
            "Certified excess through the run",
            y=gap_axis,
            layers=gap_area,
            empty="No interval was certified",
        ),
    ]
