"""Draw a `Figure` with matplotlib, at a size for print. Its title is left out, since a paper gives its own."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from io import BytesIO
from math import ceil
from pathlib import Path
from typing import Any

import matplotlib.figure
import matplotlib.style
import numpy as np
from matplotlib import colors, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis as MatplotlibAxis
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from sim.report.figure import GREY, INK, PALE, Axis, Figure, Layer

WIDTH_IN = 5.0
_DPI = 300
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
_POINTS_PER_PIXEL = 0.7
_MARKERS = {"circle": "o", "square": "s", "diamond": "D", "triangle": "^", "cross": "x", "ring": "o", "frame": "s"}
_UNPRINTABLE = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_LABEL_OFFSETS = ((1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1))


class Canvas(matplotlib.figure.Figure):
    """A matplotlib figure that a notebook can show even if pyplot has never been used."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := BytesIO(), format="png")
        return picture.getvalue()


@contextmanager
def _print_style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # an SVG leaves the font to its viewer
        yield


@_print_style()
def save(canvas: Canvas, paths: Sequence[Path]) -> None:
    """Write a file for each path, in the format of its suffix. Equal figures give equal bytes."""
    for path in paths:
        canvas.savefig(path, dpi=_DPI, metadata={"Date": None} if path.suffix == ".svg" else None)


def _shortened(text: str, most: int, *, keep_end: bool = False) -> str:
    text = _UNPRINTABLE.sub(" ", text)
    if len(text) <= most:
        return text
    return f"…{text[1 - most :]}" if keep_end else f"{text[: most - 1]}…"


@_print_style()
def draw(figure: Figure, step: int = 0, width_in: float = WIDTH_IN, note: str = "") -> Canvas:
    """Draw the figure as it stands at `step` of the slider, with `note` in small type above the axes."""
    layers = [layer.at(step) for layer in figure.layers]
    if figure.x.hidden:  # a diagram's symbols must keep clear of each other at any width
        layers = [replace(layer, size=layer.size and layer.size * min(width_in / 5.5, 1.2)) for layer in layers]
    labelled = [layer for layer in layers if layer.label]
    labels = [_shortened(layer.label, max(int(14 * width_in), 40)) for layer in labelled]
    columns = max(int(width_in / (0.5 + 0.055 * max(map(len, labels), default=0))), 1)
    height_in = (figure.height / 100) * (width_in / 5) ** 0.5 + 0.16 * ceil(len(labels) / columns)
    canvas = Canvas(figsize=(width_in, height_in), layout="constrained")
    axes, color_scale = canvas.subplots(), None
    if ramp := figure.ramp:
        norm = (colors.LogNorm if ramp.log else colors.Normalize)(ramp.low, ramp.high)
        shades = colors.LinearSegmentedColormap.from_list("ramp", list(ramp.colors))
        color_scale = ScalarMappable(norm, shades.with_extremes(under=ramp.under, over=ramp.over))
        bar = canvas.colorbar(color_scale, ax=axes, label=_shortened(ramp.label, 60), aspect=25, pad=0.02)
        if ramp.log:
            _label_log_plainly(bar.ax.yaxis)
    right = axes.twinx() if figure.right else axes
    for order, layer in enumerate(layers):
        _draw_layer(right if layer.right else axes, layer, color_scale, order + 2, clip_points=figure.to_scale)
    if figure.right:
        right.spines.right.set_visible(True)
        _format_axis(right, "y", figure.right, height_in)
    _format_axis(axes, "x", figure.x, width_in)
    _format_axis(axes, "y", figure.y, height_in)
    if figure.x.hidden:
        axes.set_axis_off()
    if figure.to_scale:
        axes.set_aspect("equal")
    axes.grid(axis="both" if figure.to_scale else "x" if figure.y.ticks else "y", color="0.92", linewidth=0.6)
    if note:
        axes.set_title(note, loc="left", fontsize=7, color="0.35")
    if replace(figure, layers=layers).blank:
        axes.text(0.5, 0.5, figure.empty, ha="center", transform=axes.transAxes)
    if labelled:
        handles = [_legend_handle(layer) for layer in labelled]
        canvas.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False, columnspacing=1.2)
    canvas.draw_without_rendering()  # names are placed by their size in pixels, so the layout is fixed first
    canvas.set_layout_engine("none")
    taken = list[Bbox]()
    for layer in layers:
        if layer.mark == "points" and layer.text:
            _name_points(axes, layer, layer.text, taken)
    return canvas


def _label_log_plainly(drawn: MatplotlibAxis) -> None:
    """Label a logarithmic axis with plain numbers, since the default labels need mathematical text."""
    drawn.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    drawn.set_minor_formatter(ticker.NullFormatter())


def _format_axis(axes: Axes, side: str, axis: Axis, length_in: float) -> None:
    drawn: MatplotlibAxis = getattr(axes, f"{side}axis")
    if axis.log:
        axes.set(**{f"{side}scale": "log"})
        low, high = np.log10(drawn.get_view_interval())
        axes.set(**{f"{side}lim": (10 ** np.floor(low), 10 ** np.ceil(high))})
        _label_log_plainly(drawn)
    elif axis.ticks is not None and side == "x" and not axis.time:
        # Every category must be named, so long names are tilted. They are often paths, which differ at the end.
        names = [_shortened(text, 24, keep_end=True) for _, text in axis.ticks]
        tilt: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 10 * length_in else {}
        drawn.set_ticks([at for at, _ in axis.ticks], names, parse_math=False, **tilt)
    elif axis.ticks is not None:
        ticks = [(at, _shortened(text, 24)) for at, text in axis.ticks]
        tick_in = 0.125 if side == "y" else 0.15 + 0.07 * max((len(text) for _, text in ticks), default=0)
        if len(ticks) > 4:
            ticks = ticks[:: int(len(ticks) * tick_in / max(length_in - 0.6, 0.5)) + 1]
        drawn.set_ticks([at for at, _ in ticks], [text for _, text in ticks], parse_math=False)
    elif axis.whole:
        drawn.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.set(**{f"{side}label": _shortened(axis.label, 60), f"{side}lim": (axis.low, axis.high)})


def _point_style(layer: Layer, color: Any) -> dict[str, Any]:
    look = {"marker": _MARKERS[layer.shape or "circle"], "s": (2 * _POINTS_PER_PIXEL * (layer.size or 4)) ** 2}
    if layer.shape in ("ring", "frame"):
        return look | {"facecolors": "none", "edgecolors": color, "linewidths": 0.9}
    return look | {"color": color, "linewidths": 0.9 if layer.shape == "cross" else 0}


def _draw_layer(
    axes: Axes, layer: Layer, color_scale: ScalarMappable | None, zorder: int, *, clip_points: bool
) -> None:
    x, y, x2, y2 = (np.array([] if c is None else c, float) for c in (layer.x, layer.y, layer.x2, layer.y2))
    to, edges = np.array([] if layer.to is None else layer.to, np.int64), np.arange(len(y) + 1)
    fill: dict[str, Any] = {"color": layer.color, "alpha": layer.opacity, "linewidth": 0, "zorder": zorder}
    width = _POINTS_PER_PIXEL * (layer.size or 1.6)
    stroke: dict[str, Any] = fill | {"linewidth": width, "linestyle": "--" if layer.dashed else "-"}
    match layer.mark:
        case "line":
            axes.plot(x, y, marker=_MARKERS.get(layer.shape or ""), markersize=3.2, clip_on=clip_points, **stroke)
        case "band":
            axes.fill_between(x, y2, y, **fill)
        case "stairs":
            axes.plot(edges.repeat(2)[1:-1], y.repeat(2), **stroke)
        case "area":
            axes.fill_between(edges.repeat(2)[1:-1], y2.repeat(2) if len(y2) else 0, y.repeat(2), **fill)
        case "boxes":
            axes.barh(y, x2 - x, y2 - y, x, align="edge", **fill)
            for text, *at in zip(layer.text or (), np.fmax(x, x2), (y + y2) / 2, strict=False):
                axes.annotate(text, (at[0], at[1]), (3, 0), textcoords="offset points", va="center")
        case "spans":
            for left, right in zip(x, x2, strict=True):
                axes.axvspan(left, right, **fill)
        case "points":
            axes.update_datalim(np.column_stack([x, x]), updatey=False)  # an x with no y stays on the axis
            axes.scatter(
                x, y, zorder=zorder, clip_on=clip_points, in_layout=False, **_point_style(layer, layer.color)
            )
        case "whiskers":
            axes.plot(np.array([x, x2]), np.array([y, y2]), marker="_", markersize=4, **stroke)
        case "rule":
            for draw, places in ((axes.axvline, x), (axes.axhline, y)):
                for at in places:
                    draw(at, **stroke)
        case "trips":
            hues, crowded = [layer.color[j] for j in to], len(x) > 150
            ends = np.stack([np.column_stack([x, y]), np.column_stack([x2[to], y2[to]])], axis=1)
            axes.add_collection(
                LineCollection(list(ends), colors=hues, linewidths=0.3 if crowded else 0.6, alpha=0.5)
            )
            axes.scatter(x, y, 2 if crowded else 10, hues, linewidths=0, zorder=zorder)
        case "tree" if color_scale and len(to):
            value = np.array(layer.value, float)
            rgba = np.where(np.isnan(value)[:, None], colors.to_rgba(PALE), color_scale.to_rgba(value)).tolist()
            fork = x[to] - 0.7 * (to == np.arange(len(to)))
            corners = np.array([[fork, y[to]], [fork, y], [x, y]]).transpose(2, 0, 1)
            lines = LineCollection(list(corners[::-1]), colors=rgba[::-1], linewidths=0.35 * (layer.size or 4))
            axes.add_collection(lines)
            axes.scatter(x, y, zorder=zorder, **_point_style(layer, rgba))
        case "network" if color_scale and len(x):
            _draw_network(axes, layer, color_scale, zorder)
        case "heat" if color_scale and layer.value is not None:
            rows, steps = layer.value.shape
            extent = (0, steps, rows - 0.5, -0.5)
            axes.imshow(
                color_scale.to_rgba(layer.value), extent=extent, aspect="auto", interpolation="none", zorder=zorder
            )


def _draw_network(axes: Axes, layer: Layer, color_scale: ScalarMappable, zorder: int) -> None:
    x, y, (a, b) = np.asarray(layer.x), np.asarray(layer.y), np.reshape(np.asarray(layer.links), (-1, 2)).T
    value = np.full(len(x), np.nan) if layer.value is None else layer.value
    known = np.isfinite(value)
    rgba = np.where(known[:, None], color_scale.to_rgba(value), colors.to_rgba_array(layer.color))
    paths = np.array([[x[a], y[a]], [x[a], y[b if layer.corners else a]], [x[b], y[b]]]).transpose(2, 0, 1)
    width = 0.5 if layer.value is None else max(0.4 * (layer.size or 4), 1)
    axes.add_collection(LineCollection(list(paths), colors=rgba[b].tolist(), linewidths=width, zorder=zorder))
    axes.scatter(x[known], y[known], zorder=zorder, **_point_style(layer, rgba[known]))


def _legend_handle(layer: Layer) -> Artist:
    color = layer.color if isinstance(layer.color, str) else GREY
    if layer.mark in ("area", "band", "boxes", "spans"):
        return Patch(color=color, alpha=layer.opacity, linewidth=0)
    marker = _MARKERS.get("circle" if layer.mark == "trips" else layer.shape or "")
    face = "none" if layer.shape in ("ring", "frame") else color
    style: Any = "none" if layer.mark == "points" else "--" if layer.dashed else "-"
    return Line2D(
        [],
        [],
        color=color,
        linestyle=style,
        marker=marker,
        markerfacecolor=face,
        markersize=4.5,
        alpha=layer.opacity,
    )


def _name_points(axes: Axes, layer: Layer, names: Sequence[str], taken: list[Bbox]) -> None:
    """Write each name beside its point, at the first offset where it overlaps no name in `taken`."""
    gap = _POINTS_PER_PIXEL * (layer.size or 4) + 1
    halo = [withStroke(linewidth=2, foreground="white")]
    for name, x, y in zip(names, np.asarray(layer.x), np.asarray(layer.y), strict=True):
        for across, up in _LABEL_OFFSETS:
            place: dict[str, Any] = {
                "ha": ("center", "left", "right")[across],
                "va": ("center", "bottom", "top")[up],
            }
            place |= {"xytext": (across * gap, up * gap * 0.7), "textcoords": "offset points", "fontsize": 7}
            text = axes.annotate(_shortened(name, 24), (x, y), color=INK, zorder=21, **place)
            box = text.get_window_extent()
            if not box.count_overlaps(taken) and axes.figure.bbox.containsx(box.x0) and box.x1 < axes.bbox.x1:
                # Text with an effect is saved as outlines, so the halo is a second copy underneath.
                axes.annotate(text.get_text(), (x, y), color="white", zorder=20, path_effects=halo, **place)
                taken.append(box)
                break
            text.remove()
