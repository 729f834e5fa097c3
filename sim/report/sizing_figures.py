"""A sizing's figures: cost against service, and where the money goes. They are drawn from `size.json` alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sim.report.figure import BLUE, GREEN, GREY, INK, ORANGE, RED, SKY, Axis, Figure, Layer, Shape, named_rows
from sim.report.formatting import number
from sim.sizing.design import PARTS
from sim.sizing.target import MOST_LATE

_FRONTIER_SPAN = (0.8, 1.25)
"""The model's frontier is drawn from the cheapest design tried to the dearest, times these factors."""
_KINDS: dict[str, tuple[str, Shape]] = {
    "Missed the target": (RED, "cross"),
    "Met it narrowly": (ORANGE, "ring"),
    "Met it": (BLUE, "circle"),
    "Confirmed": (GREEN, "diamond"),
}


def cost_against_service(sizing: Mapping[str, Any]) -> list[Figure]:
    target = sizing["target"]
    in_time = f"Swaps done within {target['p95_wait_min']:g} min"
    return [
        _frontier(sizing, "cost-wait", in_time, "in_time", 1 - MOST_LATE, "% of swaps"),
        _frontier(sizing, "cost-served", "Requests served", "service_rate", target["served"], "% of requests"),
    ]


def _frontier(sizing: Mapping[str, Any], name: str, title: str, field: str, wanted: float, unit: str) -> Figure:
    tried, layers = sizing["tried"], [Layer("rule", "Target", INK, y=[100 * wanted], dashed=True)]
    cost = np.array([each["capital_cost"] for each in tried])
    low, high = np.array(_FRONTIER_SPAN) * (cost.min(), cost.max())
    scale, money = _money_unit(high, sizing["currency"])
    if line := [each for each in sizing["frontier"] if low <= each["capital_cost"] <= high]:
        x, y = np.array([(each["capital_cost"] / scale, 100 * each[field]) for each in line]).T
        layers.append(Layer("line", "The model's frontier", GREY, x, np.maximum.accumulate(y)))
    for label, (color, shape) in _KINDS.items():
        if not (shown := [(n, each) for n, each in enumerate(tried, 1) if _kind(each) == label]):
            continue
        x = np.array([each["capital_cost"] / scale for _, each in shown])
        values = 100 * np.array(
            [(e[field]["mean"], min(e[field]["values"]), max(e[field]["values"])) for _, e in shown]
        )
        y, least, most = values.T
        tips = [f"Design {n}\n{number(mean, 2)}{unit}" for (n, _), mean in zip(shown, y, strict=True)]
        layers += [
            Layer("whiskers", "", color, x, least, x, most, size=1.2, opacity=0.6),
            Layer("points", label, color, x, y, shape=shape, size=5, tips=tips),
        ]
    caption = "Each point is the mean of a design's real runs, and its whisker spans them."
    return Figure(name, title, Axis(f"Capital ({money})"), Axis(unit), layers, caption, height=300)


def _kind(attempt: Mapping[str, Any]) -> str:
    missed, narrow, met, confirmed = _KINDS
    if not attempt["sure"]:
        return missed if attempt["misses"] else narrow
    return confirmed if attempt["purpose"] == "confirmation" else met


def capital_by_station(sizing: Mapping[str, Any]) -> Figure:
    stations = sizing["stations"]
    scale, money = _money_unit(max(station["capital_cost"] for station in stations), sizing["currency"])
    row, left, layers = np.arange(len(stations)), np.zeros(len(stations)), []
    for part, unit_cost, color in zip(PARTS, sizing["unit_costs"].values(), (BLUE, SKY, ORANGE), strict=True):
        right = left + np.array([station[part] for station in stations]) * unit_cost / scale
        tips = [f"{station['id']}\n{part.capitalize()}: {station[part]:,}" for station in stations]
        layers.append(Layer("boxes", part.capitalize(), color, left, row - 0.35, right, row + 0.35, tips=tips))
        left = right
    x, y = Axis(f"Capital ({money})", 0), named_rows([station["id"] for station in stations])
    return Figure("capital", "Capital by station", x, y, layers, height=90 + 22 * len(stations), per_row=1)


def _money_unit(most: float, currency: str) -> tuple[float, str]:
    return (
        (1e6, f"million {currency}")
        if most >= 2e6
        else (1e3, f"thousand {currency}")
        if most >= 2e4
        else (1, currency)
    )
