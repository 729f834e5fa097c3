"""The figure model: a figure as plain data, which `assets/chart.js` and `matplotlib_renderer` both draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from math import isfinite
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from online.arrays import Floats, Ints

Values: TypeAlias = NDArray[Any] | Sequence[float]
"""A coordinate for each point of a layer. NaN leaves a gap."""

Mark: TypeAlias = Literal[
    "line",
    "band",
    "stairs",
    "area",
    "boxes",
    "spans",
    "points",
    "whiskers",
    "rule",
    "trips",
    "tree",
    "network",
    "heat",
]
Shape: TypeAlias = Literal["circle", "square", "diamond", "triangle", "cross", "ring", "frame"]

INK, GREY, PALE = "#1c2530", "#7b8794", "#c9d1d9"
# Okabe and Ito's colours for colour-blind readers, with their yellow darkened to show on white.
BLUE, ORANGE, GREEN, PINK, SKY, RED = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"
SERIES = (BLUE, ORANGE, GREEN, PINK, SKY, RED, "#4d4d4d", "#a39a00")
SHAPES: tuple[Shape, ...] = ("circle", "square", "diamond", "triangle")
SEQUENTIAL = ("#f3f7f4", "#bfe0d6", "#62b5c0", "#2a78b0", "#1b2f6b")
DIVERGING = ("#a8320a", "#ee9a3a", "#b0aea8", "#62a8d6", "#15538f")


def series_color(number: int) -> str:
    return SERIES[number % len(SERIES)]


@dataclass(frozen=True)
class Axis:
    """An axis of a figure. If `low` or `high` is None, that end is fitted to the data."""

    label: str = ""
    low: float | None = None
    high: float | None = None
    log: bool = False
    whole: bool = False
    """Whether ticks fall only on whole numbers."""
    ticks: Sequence[tuple[float, str]] | None = None
    time: bool = False
    """Whether this is the run's time axis, on which step `i` lasts from `i` to `i + 1`."""
    hidden: bool = False


def named_rows(names: Sequence[str], label: str = "") -> Axis:
    """Make a vertical axis with a row for each name, the first at the top."""
    return Axis(label, len(names) - 0.5, -0.5, ticks=list(enumerate(names)))


@dataclass(frozen=True)
class ColorRamp:
    """A colour scale, which turns a layer's `value` into a colour."""

    label: str
    low: float
    high: float
    colors: Sequence[str] = SEQUENTIAL
    log: bool = False
    under: str | None = None
    over: str | None = None
    """The colours of values beyond `low` and `high`. If None, they take that of the nearer end."""


@dataclass(frozen=True)
class Layer:
    """One series of a figure. Its `mark` says how the other fields are drawn:

    line      through (x, y)                       band    between y2 and y, along x
    stairs    y[i] over step i                     area    between y2[i] (or zero) and y[i], over step i
    boxes     from (x, y) to (x2, y2)              points  a `shape` at (x, y)
    spans     from x to x2, at full height
    whiskers  from (x, y) to (x2, y2)              rule    a line across the figure at each x or y
    trips     from (x, y) to (x2[to], y2[to]), in color[to]
    tree      from (x, y) to (x[to], y[to]) round a corner, coloured by `value`; a root's `to` is itself
    network   a line for each of `links`; with a `value`, also a dot at each (x, y), which colours its links
    heat      value[row][step]
    """

    mark: Mark
    label: str = ""
    """The layer's entry in the legend. A layer with no label has none."""
    color: str | Sequence[str] = BLUE
    x: Values | None = None
    y: Values | None = None
    x2: Values | None = None
    y2: Values | None = None
    to: Ints | None = None
    value: Floats | None = None
    links: Ints | None = None
    """Pairs of points. A link takes the colour of its second point."""
    corners: bool = False
    """Whether links go round a corner, as a tree's do."""
    shape: Shape | None = None
    size: float | None = None
    """A point's radius or a line's width, in pixels."""
    opacity: float | None = None
    dashed: bool = False
    text: Sequence[str] | None = None
    """A label to write beside each point or box."""
    tips: Sequence[str] | None = None
    """A tooltip for each point, box or row."""
    right: bool = False
    """Whether its `y` is read on the figure's `right` axis."""
    frames: Sequence[Mapping[str, Any]] | None = None
    """For each step of the slider, the fields that change."""

    def at(self, step: int) -> "Layer":
        """Return the layer as it stands at one step of the slider."""
        return replace(self, **self.frames[step], frames=None) if self.frames else self


@dataclass(frozen=True)
class Figure:
    name: str
    """The name that `--only` takes, and the stem of the exported files."""
    title: str
    x: Axis
    y: Axis
    layers: Sequence[Layer]
    caption: str = ""
    ramp: ColorRamp | None = None
    height: int = 240
    """The height on the page, in pixels."""
    per_row: int = 2
    """How many such figures share a row of a wide screen."""
    to_scale: bool = False
    """Whether both axes have the same scale, as on a map."""
    empty: str = "Nothing to show"
    """The sentence that is shown instead if the figure has no data."""
    right: Axis | None = None
    """A second vertical axis."""

    @property
    def blank(self) -> bool:
        """Whether there is nothing to draw. A figure that follows the slider never counts as blank."""
        data = (values for layer in self.layers for values in (layer.y, layer.value) if values is not None)
        return not any(layer.frames for layer in self.layers) and not any(np.isfinite(v).any() for v in data)


def to_json(value: Any) -> Any:
    """Convert to JSON's types. Numbers are cut to six digits, NaN becomes null, and unset fields are left out."""
    if is_dataclass(value):
        pairs = ((field.name, getattr(value, field.name)) for field in fields(value))
        return {name: to_json(item) for name, item in pairs if item is not None and item is not False}
    if isinstance(value, np.ndarray | np.generic):
        return to_json(value.tolist()) if value.dtype.kind == "f" else value.tolist()
    if isinstance(value, Mapping):
        return {key: to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    if isinstance(value, float):
        return None if not isfinite(value) else int(value) if value.is_integer() else float(f"{value:.6g}")
    return value
