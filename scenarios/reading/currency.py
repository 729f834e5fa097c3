"""Decide the label for money. Nothing is converted, so all of a scenario's prices must be in one currency."""

from collections.abc import Iterable

from online.errors import InputError
from scenarios.reading.tables.units import words_of

_CODES = "USD AUD CAD NZD EUR GBP JPY CNY INR CHF SEK NOK DKK PLN"
_MEANINGS = {
    **{code.lower(): {code} for code in _CODES.split()},
    **{word: {"EUR"} for word in ("\u20ac", "euro", "euros")},
    **{word: {"GBP"} for word in ("\u00a3", "pence")},
    **{word: {"JPY"} for word in ("\u5186", "yen")},
    "\u20b9": {"INR"},
    "$": {"USD", "AUD", "CAD", "NZD"},
    "\u00a5": {"JPY", "CNY"},
    "kr": {"SEK", "NOK", "DKK"},
}
"""Maps a word or a sign to the currencies that it may stand for."""


def currency_of(where: str, stated: str | None, texts: Iterable[str]) -> str | None:
    """The `stated` label, or else the currency that these headers and units name. `where` begins an error."""
    signs = list(dict.fromkeys(sign for text in texts for sign in _signs(text)))
    if not signs:
        return stated
    if not (possible := _possible(signs)):
        raise InputError(f"{where}: the prices are in {' and '.join(map(_shown, signs))}, which are not converted")
    label = min(possible) if len(possible) == 1 else signs[0]
    # A label that is not known here, such as SGD, may be what a sign stands for, but not another's code.
    if stated and not (_possible([*signs, *own]) if (own := _signs(stated)) else len(possible) > 1):
        raise InputError(
            f"{where}: tariff.currency is {stated}, but the prices are in {label} and are not converted"
        )
    return stated or label


def has_large_unit(label: str) -> bool:
    """Whether one unit of this currency is worth about a dollar, and so buys several kWh."""
    return bool(signs := _signs(label)) and _possible(signs) <= {*_MEANINGS["$"], "EUR", "GBP", "CHF"}


def _signs(text: str) -> list[str]:
    words = f" {' '.join(words_of(text))} ".replace(" p per ", " pence ").split()
    return [word for word in words if word in _MEANINGS]


def _possible(signs: list[str]) -> set[str]:
    return set.intersection(*(_MEANINGS[sign] for sign in signs))


def _shown(sign: str) -> str:
    return min(codes) if len(codes := _MEANINGS[sign]) == 1 else sign
