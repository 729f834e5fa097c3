"""The figures drawn with matplotlib, at a size for print. They carry no title, since a paper gives its own."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import colors, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis as Ruler
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from sim.report.figure import GREY, INK, PALE, Axis, Figure, Layer

DPI = 300
_STYLE: Any = {
    "text.parse_math": False,  # a name such as $x^2$ stays as it was written
    "font.size": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.linewidth": 0.6,
    "svg.fonttype": "none",
    "svg.hashsalt": "gridswap",
}
_POINTS_A_PIXEL = 0.7
_MARKERS = {"circle": "o", "square": "s", "diamond": "D", "triangle": "^", "cross": "x", "ring": "o", "frame": "s"}
_UNPRINTABLE = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_PLACES = ((1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1))


def save(figure: Figure, paths: Sequence[Path], step: int, width_in: float) -> None:
    """One file for each path, in the format of its suffix. Equal figures give equal bytes."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # an SVG leaves the font to its viewer
        canvas = _draw(figure, step, width_in)
        for path in paths:
            canvas.savefig(path, dpi=DPI, metadata={"Date": None} if path.suffix == ".svg" else None)


def _text(text: str, most: int = 40) -> str:
    text = _UNPRINTABLE.sub(" ", text)
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _draw(figure: Figure, step: int, width_in: float) -> Canvas:
    layers = [layer.at(step) for layer in figure.layers]
    if figure.x.hidden:  # a diagram's symbols must keep clear of each other at any width
        layers = [replace(layer, size=layer.size and layer.size * min(width_in / 5.5, 1.2)) for layer in layers]
    keys = [layer for layer in layers if layer.label]
    longest = max((len(_text(layer.label)) for layer in keys), default=0)
    columns = max(int(width_in / (0.5 + 0.055 * longest)), 1)
    height_in = (figure.height / 100) * (width_in / 5) ** 0.5 + 0.16 * -(-len(keys) // columns)
    canvas = Canvas(figsize=(width_in, height_in), layout="constrained")
    axes, shades = canvas.subplots(), None
    if ramp := figure.ramp:
        norm = (colors.LogNorm if ramp.log else colors.Normalize)(ramp.low, ramp.high)
        shades = ScalarMappable(norm, colors.LinearSegmentedColormap.from_list("ramp", list(ramp.colors)))
        bar = canvas.colorbar(shades, ax=axes, label=ramp.label, aspect=25, pad=0.02)
        if ramp.log:
            _plain_log(bar.ax.yaxis)
    for order, layer in enumerate(layers):
        _mark(axes, layer, shades, order + 2)
    _rule(axes, "x", figure.x, width_in)
    _rule(axes, "y", figure.y, height_in)
    if figure.x.hidden:
        axes.set_axis_off()
    if figure.to_scale:
        axes.set_aspect("equal")
    axes.grid(axis="both" if figure.to_scale else "x" if figure.y.ticks else "y", color="0.92", linewidth=0.6)
    if not any(layer.value is not None or (layer.y is not None and len(layer.y)) for layer in layers):
        axes.text(0.5, 0.5, figure.empty, ha="center", transform=axes.transAxes)
    if keys:
        handles, labels = [_key(layer) for layer in keys], [_text(layer.label) for layer in keys]
        canvas.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False, columnspacing=1.2)
    canvas.draw_without_rendering()
    canvas.set_layout_engine("none")
    for layer in layers:
        if layer.mark == "points" and layer.text:
            _name_points(axes, layer, layer.text)
    return canvas


def _plain_log(ruler: Ruler) -> None:
    """The usual labels of a logarithmic axis are mathematical text, which is switched off."""
    ruler.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ruler.set_minor_formatter(ticker.NullFormatter())


def _rule(axes: Axes, side: str, axis: Axis, length_in: float) -> None:
    ruler: Ruler = getattr(axes, f"{side}axis")
    if axis.log:
        axes.set(**{f"{side}scale": "log"})
        low, high = np.log10(ruler.get_view_interval())
        axes.set(**{f"{side}lim": (10 ** np.floor(low), 10 ** np.ceil(high))})
        _plain_log(ruler)
    elif axis.ticks is not None:
        needs_in = (
            0.125 if side == "y" else 0.15 + 0.07 * max((len(_text(t, 24)) for _, t in axis.ticks), default=0)
        )
        kept = axis.ticks[
            :: int(len(axis.ticks) * needs_in / max(length_in - 0.6, 0.5)) + 1 if len(axis.ticks) > 4 else 1
        ]
        ruler.set_ticks([at for at, _ in kept], [_text(text, 24) for _, text in kept], parse_math=False)
    elif axis.whole:
        ruler.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.set(**{f"{side}label": _text(axis.label, 60), f"{side}lim": (axis.low, axis.high)})


def _pen(layer: Layer) -> dict[str, Any]:
    width = _POINTS_A_PIXEL * (layer.size or 1.6)
    return {
        "color": layer.color,
        "linewidth": width,
        "linestyle": "--" if layer.dashed else "-",
        "alpha": layer.opacity,
    }


def _dots(layer: Layer, color: Any) -> dict[str, Any]:
    look = {"marker": _MARKERS[layer.shape or "circle"], "s": (2 * _POINTS_A_PIXEL * (layer.size or 4)) ** 2}
    if layer.shape in ("ring", "frame"):
        return look | {"facecolors": "none", "edgecolors": color, "linewidths": 0.9}
    return look | {"color": color, "linewidths": 0.9 if layer.shape == "cross" else 0}


def _mark(axes: Axes, layer: Layer, shades: ScalarMappable | None, zorder: int) -> None:
    x, y, x2, y2 = (np.array([] if c is None else c, float) for c in (layer.x, layer.y, layer.x2, layer.y2))
    to, edges = np.array([] if layer.to is None else layer.to, np.int64), np.arange(len(y) + 1)
    pen: dict[str, Any] = _pen(layer) | {"zorder": zorder}
    fill: dict[str, Any] = {"color": layer.color, "alpha": layer.opacity, "linewidth": 0, "zorder": zorder}
    match layer.mark:
        case "line":
            axes.plot(x, y, marker=_MARKERS.get(layer.shape or ""), markersize=3.2, clip_on=False, **pen)
        case "band":
            axes.fill_between(x, y2, y, **fill)
        case "stairs":
            axes.plot(edges.repeat(2)[1:-1], y.repeat(2), **pen)
        case "area":
            axes.fill_between(edges.repeat(2)[1:-1], y2.repeat(2) if len(y2) else 0, y.repeat(2), **fill)
        case "boxes":
            bars = axes.barh(y, x2 - x, y2 - y, x, align="edge", **fill)
            if layer.text:
                axes.bar_label(bars, list(layer.text), padding=3)
        case "spans":
            for left, right in zip(x, x2, strict=True):
                axes.axvspan(left, right, **fill)
        case "points":
            axes.scatter(x, y, zorder=zorder, **_dots(layer, layer.color))
        case "whiskers":
            axes.plot(np.array([x, x2]), np.array([y, y2]), **pen)
        case "rule":
            for draw, places in ((axes.axvline, x), (axes.axhline, y)):
                for at in places:
                    draw(at, **pen)
        case "trips":
            tones, crowded = [layer.color[j] for j in to], len(x) > 150
            ends = np.stack([np.column_stack([x, y]), np.column_stack([x2[to], y2[to]])], axis=1)
            axes.add_collection(
                LineCollection(list(ends), colors=tones, linewidths=0.3 if crowded else 0.6, alpha=0.5)
            )
            axes.scatter(x, y, 2 if crowded else 10, tones, linewidths=0, zorder=zorder)
        case "tree" if shades and len(to):
            value = np.array(layer.value, float)
            tones = np.where(np.isnan(value)[:, None], colors.to_rgba(PALE), shades.to_rgba(value)).tolist()
            fork = x[to] - 0.7 * (to == np.arange(len(to)))
            corners = np.array([[fork, y[to]], [fork, y], [x, y]]).transpose(2, 0, 1)
            lines = LineCollection(list(corners[::-1]), colors=tones[::-1], linewidths=0.35 * (layer.size or 4))
            axes.add_collection(lines)
            axes.scatter(x, y, zorder=zorder, **_dots(layer, tones))
        case "heat" if shades and layer.value is not None:
            rows, steps = layer.value.shape
            extent = (0, steps, rows - 0.5, -0.5)
            axes.imshow(
                shades.to_rgba(layer.value), extent=extent, aspect="auto", interpolation="none", zorder=zorder
            )


def _key(layer: Layer) -> Artist:
    color = layer.color if isinstance(layer.color, str) else GREY
    if layer.mark in ("area", "band", "boxes", "spans"):
        return Patch(color=color, alpha=layer.opacity, linewidth=0)
    marker = _MARKERS.get("circle" if layer.mark == "trips" else layer.shape or "")
    face = "none" if layer.shape in ("ring", "frame") else color
    style: Any = "none" if layer.mark == "points" else "--" if layer.dashed else "-"
    return Line2D([], [], color=color, linestyle=style, marker=marker, markerfacecolor=face, markersize=4.5)


def _name_points(axes: Axes, layer: Layer, names: Sequence[str]) -> None:
    """Each name takes the first place round its point that no other name has taken."""
    taken, gap = list[Bbox](), _POINTS_A_PIXEL * (layer.size or 4) + 1
    halo = [withStroke(linewidth=2, foreground="white")]
    for name, x, y in zip(names, np.asarray(layer.x), np.asarray(layer.y), strict=True):
        for across, up in _PLACES:
            place: dict[str, Any] = {
                "ha": ("center", "left", "right")[across],
                "va": ("center", "bottom", "top")[up],
            }
            place |= {"xytext": (across * gap, up * gap * 0.7), "textcoords": "offset points", "fontsize": 7}
            text = axes.annotate(_text(name, 24), (x, y), color=INK, zorder=21, **place)
            box = text.get_window_extent()
            if not box.count_overlaps(taken) and axes.figure.bbox.containsx(box.x0) and box.x1 < axes.bbox.x1:
                # Text with an effect is saved as outlines, so the halo is a second copy underneath.
                axes.annotate(text.get_text(), (x, y), color="white", zorder=20, path_effects=halo, **place)
                taken.append(box)
                break
            text.remove()
