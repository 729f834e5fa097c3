"""Build a scenario's tariff from [tariff], its table of prices, and the stations' own keys."""

import numpy as np

from online.errors import InputError
from scenarios.calendar import DAY_S
from scenarios.reading.currency import currency_of, has_large_unit
from scenarios.reading.inputs.prices import read_prices
from scenarios.reading.inputs.prices.coverage import Span
from scenarios.reading.inputs.stations import read_station_currencies
from scenarios.reading.schema import TariffTable
from scenarios.reading.validation import options_under
from scenarios.scenario import Layout
from scenarios.tariff import Prices, PriceSeries, StationTariffs

_OWN_KEYS = ("energy_per_kwh", "demand_per_kw", "price_node")
_LEAST_PER_KWH, _MOST_PER_KWH = 0.001, 5.0
"""In dollars, euros or pounds, a usual price outside these is likelier to be in another unit."""
_OF_A_SERVICE = Span(-DAY_S, 1.0)
"""A service still starts if its prices ran out within the last day, since EVs are waiting. It reports that."""


def span_of(layout: Layout, intervals: int | None, last_request_s: float) -> Span:
    """The time for which a run needs prices. With no set length, it goes on until its last EV has an outcome."""
    if intervals:
        return Span(intervals * layout.interval_s, intervals * layout.interval_s)
    waits_s = 60 * layout.config.fleet.patience_min + layout.hold_s + 2 * layout.interval_s
    return Span(last_request_s, last_request_s + waits_s)


def build_tariff(layout: Layout, notes: list[str], span: Span = _OF_A_SERVICE) -> StationTariffs | None:
    tariff, stations = layout.config.tariff, layout.stations
    if tariff is None:
        if keys := [key for key in _OWN_KEYS if any(getattr(station, key) is not None for station in stations)]:
            notes.append(f"without [tariff], there is no use for the stations' {' and '.join(keys)}")
        return None
    keys_of = [(s.price_node or s.id) if s.energy_per_kwh is None else s.energy_per_kwh for s in stations]
    nodes = list(dict.fromkeys(key for key in keys_of if isinstance(key, str)))
    by_key: dict[str | float, Prices] = {key: PriceSeries.flat(key) for key in keys_of if not isinstance(key, str)}
    by_node, written = _energy_prices(layout, tariff, nodes, span, notes)
    by_key.update(by_node.items())

    if (table := layout.config.stations_file) is not None:
        written += read_station_currencies(layout.source.path("stations", table.file), table)
    currency = currency_of(layout.source.label, tariff.currency, written)
    if written and not currency:
        notes.append("the prices name no currency, so money is shown as $; set tariff.currency")
    distinct = {series: number for number, series in enumerate(dict.fromkeys(by_key.values()))}
    if has_large_unit(currency := currency or "$"):
        notes += _unlikely([float(np.abs(series.per_kwh).mean()) for series in distinct], tariff, currency)
    return StationTariffs(
        layout.calendar,
        currency,
        tuple(series.plus(tariff.surcharge_per_kwh) for series in distinct),
        np.array([distinct[by_key[key]] for key in keys_of]),
        np.array([tariff.demand_per_kw if s.demand_per_kw is None else s.demand_per_kw for s in stations], float),
    )


def _energy_prices(
    layout: Layout, tariff: TariffTable, nodes: list[str], span: Span, notes: list[str]
) -> tuple[dict[str, Prices], list[str]]:
    """The prices that `tariff.energy` gives these nodes, and the texts that may name their currency."""
    paying = [station for station in layout.stations if station.energy_per_kwh is None]
    stated = list(dict.fromkeys(station.price_node for station in paying if station.price_node))
    if not paying:
        if tariff.energy is not None or tariff.energy_file:
            notes.append("tariff.energy has no effect, since every station has its own energy_per_kwh")
        return {}, []
    if (table := tariff.energy_file) is not None:
        path = layout.source.path("tariff.energy", table.file)
        with options_under("tariff.energy"):
            return read_prices(path, table, layout.calendar, span, nodes, stated, notes)
    if tariff.energy is None:
        raise InputError(
            f"{layout.source.label}: tariff.energy is missing, and station {paying[0].id!r} has no "
            "energy_per_kwh; give a price a kWh, or a table of prices"
        )
    if stated:
        notes.append("price_node has no effect, since tariff.energy is one price for all")
    return dict.fromkeys(nodes, PriceSeries.flat(tariff.energy)), []


def _unlikely(means: list[float], tariff: TariffTable, currency: str) -> list[str]:
    """A note if some price looks as if it were in cents, or for another amount of energy."""
    odd = [mean for mean in means if mean and not _LEAST_PER_KWH <= mean <= _MOST_PER_KWH]
    odd += [tariff.surcharge_per_kwh] * (abs(tariff.surcharge_per_kwh) > _MOST_PER_KWH)
    return [f"the tariff has a price of about {price:.3g} {currency} a kWh; check its unit" for price in odd[:1]]
