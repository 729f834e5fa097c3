"""How a method closed in on its answer, from whatever it noted in each round."""

from collections import Counter
from typing import Any

import numpy as np

from online.arrays import Floats
from sim.report.figure import BLUE, GREEN, SERIES, SKY, Axis, Figure, Layer
from sim.report.history import History

_KNOWN = {
    "residual": ("Demand against supply", "Largest at a station (EVs)"),
    "gap_bound": ("Certificate", "Gap bound ($)"),
}
_MOST_NOTES = 5
_FLOOR = 1e-9
"""Zero has no place on a logarithmic axis."""
_ROUND = Axis("Round", 0, whole=True)
_NONE = "Nothing noted in this interval"


def within_interval(history: History) -> list[Figure]:
    """A figure for the prices and one for each single number, of those that were noted more than once."""
    noted: Counter[str] = Counter()
    for notes in history.notes:
        times = Counter(name for note in notes for name, value in note.items() if _is_number(value))
        noted.update(name for name, n in times.items() if name != "round" and (n > 1 or name in _KNOWN))
    names = sorted(noted, key=lambda name: (name != "residual", name not in _KNOWN, -noted[name], name))[
        :_MOST_NOTES
    ]
    return [*_prices(history), *(_number(history, name, place) for place, name in enumerate(names, 1))]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _prices(history: History) -> list[Figure]:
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
    y = Axis("Price ($ a swap)")
    return [Figure("round-prices", "Prices", _ROUND, y, layers, per_row=3, empty=_NONE)]


def _number(history: History, name: str, place: int) -> Figure:
    frames, log = [], name == "gap_bound"
    for notes in history.notes:
        kept = [note for note in notes if _is_number(note.get(name))]
        values = np.array([note[name] for note in kept], float)
        frames.append({"x": [note["round"] for note in kept], "y": values.clip(_FLOOR) if log else values})
    title, label = _KNOWN.get(name, (name, f"{name} (the method's own unit)"))
    return Figure(
        # A plug-in's name for its note is its own text, so it does not go into a file's name.
        f"round-{name.replace('_', '-')}" if name in _KNOWN else f"round-note-{place}",
        *(title, _ROUND, Axis(label, 0 if name == "residual" else None, log=log)),
        [Layer("line", "", GREEN if log else BLUE, shape="circle", frames=frames)],
        per_row=3,
        empty=_NONE,
    )


def over_time(history: History) -> list[Figure]:
    time, rounds, gap = history.steps.axis, history.mean("rounds"), history.mean("gap_bound")
    return [
        Figure(
            *("rounds", "Rounds through the run", time, Axis("Rounds (per interval)", 0, whole=True)),
            [Layer("area", "", BLUE, y=rounds, opacity=0.85)] if (rounds > 0).any() else [],
            height=190,
            empty="The method took no rounds",
        ),
        Figure(
            *("gap", "Certified excess through the run", time, Axis("Gap bound ($)", 0)),
            [Layer("area", "", GREEN, y=gap, opacity=0.85)],
            height=190,
            empty="No interval was certified",
        ),
    ]
