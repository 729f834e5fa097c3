"""The table that a run's page leads with: each station's swaps, energy, peak, costs, lowest stock and waits."""

from collections.abc import Sequence
from math import isfinite, nan

import numpy as np

from sim.records.station_totals import StationTotal
from sim.report.figure import series_color
from sim.report.formatting import NONE, number, percent, significant
from sim.report.page import PageCell, PageTable
from sim.report.run_answers import Summary
from sim.report.run_history import RunHistory

_MOST_UNSORTED = 12
"""So many rows are in view at once. Of more, the largest come first."""
_SUMMED = ("energy_kwh", "bill", "energy_bill", "demand_bill", "stored_cost", "travel_cost")


def station_table(summary: Summary, history: RunHistory) -> PageTable:
    """Make a row for all stations together, then one for each. A column with no figure in it is left out."""
    served = history.served_at >= 0
    stations = history.totals.rows(history.served_at[served], history.wait_min[served])
    totals, unit = [_together(summary, stations), *stations], history.currency

    def column(field: str, decimals: int = 0) -> list[str]:
        values = (getattr(total, field) for total in totals)
        return [number(value, decimals) if isfinite(value) else NONE for value in values]

    if history.has_tariff:
        costs = {
            f"Energy bill ({unit})": column("energy_bill", 2),
            f"Demand charge ({unit})": column("demand_bill", 2),
            f"Bill ({unit})": column("bill", 2),
            f"Stock used ({unit})": column("stored_cost", 2),
            f"A swap ({unit})": column("cost_per_swap", 3),
        }
    else:
        prices = [significant(price) if isfinite(price) else NONE for price in (nan, *history.run_mean("price"))]
        costs = {
            f"Travel ({unit})": column("travel_cost", 2),
            **({f"Stock used ({unit})": column("stored_cost", 2)} if history.has_grid else {}),
            f"Mean price ({unit} a swap)": prices,
        }
    batteries = history.start["stations"]["batteries"]
    columns: dict[str, Sequence[PageCell | str]] = {
        "Station": [
            "All stations",
            *(PageCell(name, color=series_color(j)) for j, name in enumerate(history.names)),
        ],
        "Swaps": column("served"),
        "Energy (kWh)": column("energy_kwh"),
        "Peak (kW)": column("peak_kw"),
        "Of its connection": list(map(_connection_text, totals)),
        **costs,
        "Lowest stock": [
            text if text == NONE else f"{text} of {n:,}"
            for text, n in zip(column("lowest_stock"), [0, *batteries], strict=True)
        ],
        "Mean wait (min)": column("mean_wait_min", 1),
        "95% within (min)": column("p95_wait_min", 1),
    }
    columns = {title: cells for title, cells in columns.items() if any(cell != NONE for cell in cells)}
    first, *rows = (dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True))
    caption = (
        "A peak is the highest 15-minute mean. The lowest stock is the fewest full batteries that were not "
        "reserved, while the station was in service."
    )
    if len(rows) > _MOST_UNSORTED:
        field, what = ("bill", "bills") if history.has_tariff else ("energy_kwh", "users of energy")
        rows = [rows[j] for j in np.argsort([-getattr(total, field) for total in stations], kind="stable")]
        caption = f"The table scrolls through all {len(rows):,}, the largest {what} first. {caption}"
    return PageTable.of("Totals", [first, *rows], caption)


def _together(summary: Summary, stations: Sequence[StationTotal]) -> StationTotal:
    """The stations as one. Their peaks and lowest stocks come at different times, so those are left out."""
    figures = dict.fromkeys(StationTotal._fields, nan)
    figures |= {field: sum(getattr(total, field) for total in stations) for field in _SUMMED}
    figures |= {field: summary[field] for field in figures.keys() - _SUMMED if summary.get(field) is not None}
    return StationTotal._make(figures.values())


def _connection_text(total: StationTotal) -> str:
    if not isfinite(total.connection_kw):
        return NONE
    share = total.peak_kw / total.connection_kw if total.connection_kw else 0
    return f"{percent(round(share, 6))} of {number(total.connection_kw)}"
