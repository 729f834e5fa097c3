"""A design is an array of whole numbers: a row each for batteries, chargers and bays, and a column a station.

A stack of designs has one more axis in front.
"""

import numpy as np

from online.arrays import Floats, Ints
from scenarios.reading.source import Source
from scenarios.scenario import Layout, OperatorInputs

PARTS = ("batteries", "chargers", "bays")
BATTERIES, CHARGERS, BAYS = range(len(PARTS))


def as_written(layout: Layout) -> Ints:
    return np.array([layout.batteries, layout.chargers, [station.bays for station in layout.stations]])


def capital_cost(layout: Layout, designs: Ints) -> Floats:
    capital = layout.config.capital
    cost: Floats = designs.sum(axis=-1) @ np.array([capital.battery, capital.charger, capital.bay], float)
    return cost


def buildable(layout: Layout, designs: Floats | Ints) -> Ints:
    """Round up, give each station one of each part, and drop the chargers and bays that could never be in use."""
    whole = np.maximum(np.ceil(designs), 1).astype(np.int64)
    connected = np.ceil(layout.connection_kw / layout.config.fleet.charge_kw - 1e-9).clip(1)
    whole[..., CHARGERS, :] = np.minimum(whole[..., CHARGERS, :], connected)
    return np.minimum(whole, whole[..., [BATTERIES], :])


def charged_with(layout: OperatorInputs, design: Ints, lacking_kwh: Floats) -> Ints:
    """The most full batteries with which each station starts a run lacking at least so much, if it can.

    The n others are spread from nearly full to empty, so together they lack (n + 1) / 2 batteries' energy.
    """
    lacking = lacking_kwh / layout.config.fleet.battery_kwh
    depleted = np.where(lacking < 0.5, 0, np.ceil(2 * lacking - 1 - 1e-9).clip(1))
    charged: Ints = (design[BATTERIES] - depleted).clip(0).astype(np.int64)
    return charged


def with_design(source: Source, design: Ints, charged: Ints) -> Source:
    values = {**dict(zip(PARTS, design.tolist(), strict=True)), "charged": charged.tolist()}
    return source.override(
        {f"stations.{j}.{key}": count for key, counts in values.items() for j, count in enumerate(counts, 1)}
    )
