"""Format numbers, money, durations and outcomes for the reader of a report."""

from math import ceil, floor, isfinite, log10
from unicodedata import category

UNKNOWN = "unknown"
NONE = "\N{EN DASH}"
"""Stands in a table for a figure that does not exist."""

REASONS = {
    "out_of_range": "No station in range",
    "off_road": "Far from any road",
    "cut_off": "No road to a station",
    "no_stock": "No charged battery",
    "grid_limit": "Feeder at its limit",
    "no_reply": "EV did not reply",
    "utility_unreachable": "Utility unreachable",
    "solver_failed": "Solver failed",
    "turned_away": "Turned away",
    "refused": "Schedule refused",
    "deferred": "Deferred too long",
    "busy": "EV had a request open",
    "request_lost": "Request lost",
    "commit_lost": "Commit lost",
    "hold_expired": "Reservation expired",
    "no_show": "Driver did not come",
    "vanished": "EV fell silent",
    "station_outage": "Station out of service",
    "run_ended": "Asked as the run ended",
    "unfinished": "Run cut short",
}


def reason(outcome: str) -> str:
    """Put into words why a request was not served."""
    return REASONS.get(outcome, outcome.replace("_", " ").capitalize())


def number(value: float | None, decimals: int = 0, unit: str = "") -> str:
    if value is None or not isfinite(value):
        return UNKNOWN
    return f"{value:z,.{decimals}f}\u00a0{unit}".rstrip()


def significant(value: float | None, digits: int = 3) -> str:
    """Round to significant digits, but never round the whole part or use scientific notation."""
    if not value or not isfinite(value):
        return number(value)
    return number(value, min(max(digits - 1 - floor(log10(abs(value))), 0), 9))


def money(value: float | None, currency: str, decimals: int | None = None) -> str:
    """Format an amount. A sign such as $ stands before it, and any other label after it."""
    if value is None or not isfinite(value):
        return UNKNOWN
    size = abs(value := round(float(value), 6 if decimals is None else decimals))
    text = significant(size, 2) if 0 < size < 0.1 else number(size, 2 if size < 1000 else 0)
    if decimals is not None:
        text = number(size, decimals)
    is_sign = len(currency) == 1 and category(currency) == "Sc"
    return "-" * (value < 0) + (f"{currency}{text}" if is_sign else f"{text}\u00a0{currency}")


def at_most(value: float, currency: str) -> str:
    """Format an upper bound on an amount. It is rounded up, so that it is still a bound."""
    unit = 1.0 if value >= 1000 else min(10.0 ** (floor(log10(max(value, 1e-5))) - 1), 0.01)
    return f"≤ {money(ceil(round(max(value, 0) / unit, 9)) * unit, currency)}"


def percent(share: float | None) -> str:
    """Format a share as a percentage, which reads 100% or 0% only if it is exactly that."""
    if share is None or not isfinite(share):
        return UNKNOWN
    if share in (0, 1):
        return f"{share:.0%}"
    if 0.9995 <= share < 1:
        return ">99.9%"
    return "<0.01%" if 0 < share < 0.0001 else f"{share:.2%}" if abs(share) < 0.01 else f"{share:,.1%}"


def count(n: int, noun: str, plural: str = "") -> str:
    return f"{n:,} {noun if n == 1 else plural or noun + 's'}"


def duration(seconds: float) -> str:
    if seconds >= 2 * 86_400:
        return f"{round(seconds / 86_400, 1):g} days"
    return f"{round(seconds / 3600, 1):g} h" if seconds >= 7200 else f"{round(seconds / 60, 2):g} min"
