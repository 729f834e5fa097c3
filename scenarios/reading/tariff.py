"""Build a scenario's tariff from [tariff], its table of prices, and the stations' own keys."""

from dataclasses import replace

import numpy as np

from online.errors import InputError
from scenarios.reading.inputs.prices import read_prices
from scenarios.reading.tables.units import words_of
from scenarios.reading.validation import options_under
from scenarios.scenario import Layout
from scenarios.tariff import PriceSeries, StationTariffs

_OWN_KEYS = ("energy_per_kwh", "demand_per_kw", "price_node")
_SPELLINGS = {
    "$": "$ usd aud cad nzd",
    "EUR": "\u20ac eur euro euros",
    "GBP": "\u00a3 gbp pence",
    "JPY": "\u00a5 \u5186 jpy yen cny",
    "INR": "\u20b9 inr",
    **{code.upper(): code for code in ("chf", "sek", "nok", "dkk", "pln")},
}
"""Currencies that cannot be told apart by their sign are in one entry."""
_DEAREST_PER_KWH = 5.0
"""A flat price above this, in dollars, euros or pounds, is likelier to be in cents or for a MWh."""


def build_tariff(layout: Layout, notes: list[str]) -> StationTariffs | None:
    label, tariff, stations = layout.source.label, layout.config.tariff, layout.stations
    if tariff is None:
        for station in stations:
            if keys := [key for key in _OWN_KEYS if getattr(station, key) is not None]:
                raise InputError(f"{label}: station {station.id!r}: {keys[0]} has no effect without [tariff]")
        return None
    keys_of = [(s.price_node or s.id) if s.energy_per_kwh is None else s.energy_per_kwh for s in stations]
    nodes = list(dict.fromkeys(key for key in keys_of if isinstance(key, str)))
    by_key: dict[str | float, PriceSeries] = {k: PriceSeries.flat(k) for k in keys_of if isinstance(k, float)}
    units: list[str] = []
    if (table := tariff.energy_file) is not None:
        path = layout.source.path("tariff.energy", table.file)
        with options_under("tariff.energy"):
            read, units = read_prices(path, table, layout.calendar, nodes, notes)
        by_key.update(read.items())
    elif tariff.energy is not None:
        by_key.update(dict.fromkeys(nodes, PriceSeries.flat(tariff.energy)).items())
    elif nodes:
        raise InputError(f"{label}: tariff.energy is missing; give a price a kWh, or a table of prices")

    currency = _currency(label, tariff.currency, units)
    flat = [
        abs(price) for price in (tariff.energy, tariff.surcharge_per_kwh, *keys_of) if isinstance(price, float)
    ]
    if max(flat) > _DEAREST_PER_KWH and _family(currency) in ("$", "EUR", "GBP"):
        notes.append(f"the tariff has a price of {max(flat):g} {currency} a kWh; check that it is not for a MWh")
    distinct = {series: number for number, series in enumerate(dict.fromkeys(by_key.values()))}
    return StationTariffs(
        layout.calendar,
        currency,
        tuple(replace(series, per_kwh=series.per_kwh + tariff.surcharge_per_kwh) for series in distinct),
        np.array([distinct[by_key[key]] for key in keys_of]),
        np.array([tariff.demand_per_kw if s.demand_per_kw is None else s.demand_per_kw for s in stations]),
    )


def check_span(layout: Layout, tariff: StationTariffs, until_s: float) -> None:
    """Refuse a run that outlasts its prices, since its bill would be a guess."""
    if (table := layout.config.tariff and layout.config.tariff.energy_file) and tariff.ends_s < until_s - 1e-3:
        iso = layout.calendar.iso
        raise InputError(
            f"{layout.source.path('tariff.energy', table.file)}: its prices end at {iso(tariff.ends_s)}, but the "
            f"run lasts until {iso(until_s)}; add rows, or end the run sooner with time.intervals or demand.until"
        )


def _currency(label: str, stated: str | None, units: list[str]) -> str:
    """The label for money: the scenario's own, or else the one in the prices' unit. Nothing is converted."""
    named = {family: unit for unit in units if (family := _family(unit))}
    if len(named) > 1:
        raise InputError(f"{label}: tariff.energy has prices in {' and '.join(named)}, which are not converted")
    if not named:
        return stated or "$"
    ((family, unit),) = named.items()
    if stated and _family(stated) not in (None, family):
        raise InputError(
            f"{label}: tariff.currency is {stated}, but the prices are in {unit} and are not converted"
        )
    word = next(word for word in words_of(unit) if word in _SPELLINGS[family].split())
    return stated or (word.upper() if len(word) in (1, 3) and word != "yen" else family)


def _family(text: str) -> str | None:
    words = set(words_of(text))
    return next((family for family, spellings in _SPELLINGS.items() if words & set(spellings.split())), None)
