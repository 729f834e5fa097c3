"""Part an amount of money, as a spreadsheet writes it, into its currency and its number."""

import re

_CURRENCY = (
    r"[A-Z]{0,2}\$|[\u20ac\u00a3\u00a5\uffe5\u5186\u20b9]|USD|EUR|GBP|JPY|AUD|CAD|NZD|CHF|SEK|NOK|DKK|PLN|kr"
)
_AT_EITHER_END = re.compile(rf"(?:^|(?<=^[-+\u2212(]))(?:{_CURRENCY})\s*|\s*(?:{_CURRENCY})(?=\)?$)")


def split_currency(cell: str) -> tuple[str, str]:
    """Return the currency of a cell such as `-$4.10` or `0,31 EUR`, and the rest. With none, the first is ""."""
    if len(cell) > 40 or not (found := _AT_EITHER_END.search(cell)):
        return "", cell
    amount = cell[: found.start()] + cell[found.end() :]
    # Accounts write a debit in brackets, and zero as a dash.
    if amount.startswith("(") and amount.endswith(")"):
        amount = "-" + amount[1:-1].strip()
    return found[0].strip(), "0" if amount == "-" else amount
