"""Find the figures that look good only beside a run that served more.

Leaving an EV out lowers costs, waits, excess and rounds, and raises the lowest voltage. So a figure is *flattered*
if it beats that of a run that served more. No such figure wins a ranking, and each is marked wherever it is shown.
"""

from collections.abc import Mapping, Sequence
from math import inf
from typing import Any

MARK = "†"
MEANING = "served fewer than a run that it seems to beat, so the two are not comparable"
SHORT_MEANING = f"{MARK} or a ring: served fewer, so not comparable"
PER_SWAP = {"net_cost_per_swap": "net_cost", "net_cost_with_time_per_swap": "net_cost_with_time"}
_TOTALS = (
    *("cost", "net_cost", "net_cost_with_time", "travel_cost", "gap_bound", "sent"),
    *("bill", "energy_bill", "demand_bill", "stored_cost"),
)
_MEANS = ("mean_wait_min", "p95_wait_min", "excess", "mean_rounds", "min_voltage_pu", "cost_per_swap", *PER_SWAP)
_ROUNDING = 1e-6
_REFUSALS_SHOWN = 3


def value(summary: Mapping[str, Any], field: str) -> float | None:
    """A field of a summary, or one of `PER_SWAP`. A run that served nobody has nothing to compare."""
    if field in (*_TOTALS, *_MEANS) and summary.get("service_rate") == 0:
        return None
    if field in PER_SWAP:
        total = summary.get(PER_SWAP[field])
        return total / summary["served"] if total is not None and summary["served"] else None
    return summary.get(field)


def service(summary: Mapping[str, Any], field: str) -> float:
    """How much a run served: the number of EVs where `field` is a total, and else their share."""
    return summary.get("served" if field in _TOTALS else "service_rate") or 0


def flattered(field: str, values: Sequence[float | None], services: Sequence[float]) -> list[bool]:
    """Whether each value is better than another whose service is greater."""
    marks = [False] * len(values)
    if field not in (*_TOTALS, *_MEANS):
        return marks
    sign, worst = -1 if field == "min_voltage_pu" else 1, -inf
    known = [(-round(services[i], 12), sign * figure, i) for i, figure in enumerate(values) if figure is not None]
    # Among equal services the best value comes first, so only a greater service can mark it.
    for _, badness, i in sorted(known):
        marks[i] = badness + _ROUNDING * max(abs(badness), 1) < worst
        worst = max(worst, badness)
    return marks


def column(summaries: Sequence[Mapping[str, Any]], field: str) -> list[tuple[float | None, bool]]:
    """Each run's `value`, and whether it is flattered."""
    values = [value(summary, field) for summary in summaries]
    return list(zip(values, flattered(field, values, [service(s, field) for s in summaries]), strict=True))


def marked(text: str, is_flattered: bool) -> str:
    return f"{text}{MARK}" if is_flattered else text


def refusal_notes(runs: Sequence[tuple[str, Mapping[str, Any]]]) -> list[str]:
    """Name the labelled runs in which the coordinator refused a method's schedule."""
    refused = [(label, summary) for label, summary in runs if summary.get("first_refusal")]
    notes = [
        f"with {label}, the method's schedule was refused, first in {s['first_refusal']}" for label, s in refused
    ]
    if len(notes) > _REFUSALS_SHOWN:
        notes[_REFUSALS_SHOWN:] = [f"a schedule was refused in {len(notes):,} of {len(runs):,} runs in all"]
    return notes
