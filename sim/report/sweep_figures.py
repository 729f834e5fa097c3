"""A sweep's figures: each shows one measure against a varied key, with a line for each setting of the others.

The report's page, the files in `plots/` and the API's `Sweep.figures` are all drawn from these.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sim.records.summary import BILL_FIELDS, has_grid, has_tariff
from sim.report import ranking
from sim.report.figure import SERIES, SHAPES, Axis, Figure, Layer, series_color
from sim.report.formatting import number
from sim.studies import shortfall
from sim.studies.statistics import Estimate, estimates
from sim.studies.sweep_results import SweepResults
from sim.studies.variants import METHOD, label_of, text_of


class SweepMeasure(NamedTuple):
    """A field of the runs' summaries, and how it is shown."""

    field: str
    title: str
    unit: str
    """In `MEASURES`, {currency} stands for the label of the sweep's money."""
    factor: float
    """Converts the field's value to `unit`."""
    decimals: int
    plot_name: str | None = None
    """The figure's name in `plots/`, if it is saved there."""

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})"

    def text(self, estimate: Estimate) -> str:
        """Format the mean, followed by its confidence interval in brackets."""
        mean, low, high = (
            number(None if value is None else self.factor * value, self.decimals)
            for value in (estimate.mean, estimate.low, estimate.high)
        )
        return shortfall.marked(mean, estimate.flattered) + ("" if low == high else f" [{low}, {high}]")


MEASURES = (
    SweepMeasure("service_rate", "Served", "% of requests", 100, 2, "service_rate"),
    SweepMeasure("bill", "Bill", "{currency}", 1, 2),
    SweepMeasure("energy_bill", "Energy bill", "{currency}", 1, 2),
    SweepMeasure("demand_bill", "Demand charge", "{currency}", 1, 2),
    SweepMeasure("stored_cost", "Stock used", "{currency}", 1, 2),
    SweepMeasure("cost_per_swap", "Bill and stock", "{currency} a swap", 1, 3),
    SweepMeasure("excess", "Excess", "% of optimal travel", 100, 3, "excess"),
    SweepMeasure("mean_rounds", "Rounds", "per interval", 1, 1, "rounds"),
    SweepMeasure("mean_wait_min", "Mean wait", "min", 1, 1, "wait"),
    SweepMeasure("p95_wait_min", "95th-percentile wait", "min", 1, 1),
    SweepMeasure("net_cost_per_swap", "Net cost", "{currency} a swap", 1, 3),
    SweepMeasure("net_cost_with_time_per_swap", "Net cost plus drivers' time", "{currency} a swap", 1, 3),
    SweepMeasure("min_voltage_pu", "Lowest voltage", "p.u.", 1, 4),
)
_LOG_FLOOR_PERCENT = 1e-3
_UNIT_BY_SUFFIX = {
    **{
        "per_km": "{currency}/km",
        "per_kwh": "{currency}/kWh",
        "per_kw": "{currency}/kW a month",
        "energy": "{currency}/kWh",
        "per_h": "{currency}/h",
        "per_hour": "requests/h",
        "kmh": "km/h",
        "pu": "p.u.",
    },
    **{unit.lower(): unit for unit in ("kWh", "kW", "MW", "Mvar", "km", "m", "min", "ms", "s")},
    **dict.fromkeys(("loss", "late", "duplicate"), "share of messages"),
    **dict.fromkeys(("no_show", "vanish"), "share of EVs"),
    **{"scale": "factor", "burst": "messages", "horizon": "intervals", "count": "requests"},
}


def measures_of(sweep: SweepResults) -> list[SweepMeasure]:
    """The measures that this sweep's runs have, in their currency."""
    rows = sweep.ended_well
    shown = dict.fromkeys(BILL_FIELDS, any(map(has_tariff, rows))) | {
        "net_cost_with_time_per_swap": ranking.prices_time(rows),
        "min_voltage_pu": any(map(has_grid, rows)),
    }
    measures = (measure for measure in MEASURES if shown.get(measure.field, True))
    return [measure._replace(unit=measure.unit.format(currency=sweep.currency)) for measure in measures]


def seeds_note(sweep: SweepResults) -> str:
    if len(sweep.seeds) == 1:
        return "One seed, so there are no confidence intervals."
    return f"Means over {len(sweep.seeds)} seeds, with their 95% confidence intervals."


def sweep_figure(sweep: SweepResults, measure: SweepMeasure, max_lines: int | None = None) -> Figure:
    """Plot the measure's mean over the seeds, with whiskers for its confidence interval."""
    key, found = _x_key(sweep), estimates(sweep, measure.field)
    values = sweep.vary.get(key, [Path(sweep.scenario).stem])
    numeric, lines = len(values) > 1 and _is_numeric(values), dict[str, list[Estimate]]()
    for each in found:
        lines.setdefault(label_of({k: v for k, v in each.settings.items() if k != key}), []).append(each)
    y_axis = _y_axis(measure, [measure.factor * each.mean for each in found if each.mean is not None])

    layers = []
    for n, (label, line) in enumerate(list(lines.items())[:max_lines]):
        # At a named value, the lines' points stand side by side.
        x = np.array(values, float) if numeric else np.arange(len(values)) + ((n + 0.5) / len(lines) - 0.5) / 2
        x, line = np.sort(x), [line[i] for i in np.argsort(x)]
        y = measure.factor * np.array([(each.mean, each.low, each.high) for each in line], float).T
        mean, low, high = y.clip(_LOG_FLOOR_PERCENT) if y_axis.log else y
        tips = [f"{label_of(each.settings)}\n{measure.text(each)} {measure.unit}".strip() for each in line]
        color, shape = series_color(n), SHAPES[(n + n // len(SERIES)) % len(SHAPES)]
        # Lines often coincide, so dashes and smaller points let the lines underneath show.
        size = max(6 - 3 * n, 3) if numeric else 4.5
        short = np.array([each.flattered for each in line])
        fair = np.where(short, np.nan, mean)
        layers += [
            Layer("whiskers", "", color, x, low, x, high, size=1.2, opacity=0.7),
            Layer("line", "", color, x, fair if numeric else np.nan * fair, dashed=n % 3 > 0),
            Layer("points", label, color, x, fair, shape=shape, size=size, tips=tips),
            Layer("points", "", color, x, np.where(short, mean, np.nan), shape="ring", size=size, tips=tips),
        ]
    if numeric:
        x_axis = Axis(_with_unit(key, sweep.currency), log=len(values) > 2 and 0 < 50 * min(values) <= max(values))
    else:
        x_axis = Axis(
            _with_unit(key, sweep.currency), -0.5, len(values) - 0.5, ticks=list(enumerate(map(text_of, values)))
        )
    remarks = [f"Values under {_LOG_FLOOR_PERCENT}% are drawn at that level."] if y_axis.log else []
    if any(each.flattered for each in found):
        remarks.append(f"A ring marks a setting that {shortfall.MEANING}.")
    if max_lines and len(lines) > max_lines:
        remarks.append(f"The first {max_lines} of {len(lines):,} lines.")
    name = shortfall.PER_SWAP.get(measure.field, measure.field).replace("_", "-")
    empty = f"{measure.title} is not known for any run"
    return Figure(name, measure.title, x_axis, y_axis, layers, " ".join(remarks), height=270, empty=empty)


def _y_axis(measure: SweepMeasure, means: Sequence[float]) -> Axis:
    least, most = min(means, default=0), max(means, default=0)
    if measure.field == "excess" and most > 100 * max(least, _LOG_FLOOR_PERCENT):
        return Axis(measure.label, _LOG_FLOOR_PERCENT if least <= _LOG_FLOOR_PERCENT else None, log=True)
    if measure.field == "service_rate" and least == 100:  # left to itself, a flat line's axis would reach 105%
        return Axis(measure.label, 95, 100.15)
    return Axis(measure.label, 0 if measure.field in ("excess", "mean_rounds") else None)


def _x_key(sweep: SweepResults) -> str:
    """Choose the first numeric key with several values. The method is chosen only if no other key varies."""
    vary = sweep.vary
    return min(vary, key=lambda k: (len(vary[k]) < 2, not _is_numeric(vary[k]), k == METHOD), default="")


def _is_numeric(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _with_unit(key: str, currency: str) -> str:
    name = "_" + key.rpartition(".")[2]
    unit = next((unit for end, unit in _UNIT_BY_SUFFIX.items() if name.endswith(f"_{end}")), None)
    return key if unit is None else f"{key} ({unit.format(currency=currency)})"
