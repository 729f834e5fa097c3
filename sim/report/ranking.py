"""Rank the runs of a comparison by their summaries, as the answers that its page opens with."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from sim.records.answers import answers_at_once
from sim.records.summary import currency_of, has_grid
from sim.report.formatting import count, money, number, percent
from sim.report.page import Card
from sim.report.run_answers import Summary, allowing_for_feeder, broken_alone, grid_held, net_cost_meaning
from sim.studies import shortfall

_EXCESS = (
    "Excess is the cost above each interval's relaxed optimum for the same EVs, as a share of that optimum's "
    "travel cost. An interval that breaks a limit cannot be measured, and is left out. A run that answers at "
    "once, or that prices drivers' time, has no excess."
)
_WITH_TIME = "Drivers' time is the wait of those served, at fleet.time_cost_per_h. Those not served add none."
FLATTERED = f"{shortfall.MARK} {shortfall.MEANING}."


def answers(summaries: Mapping[str, Summary]) -> list[Card]:
    """Answer a comparison's questions.

    The quickest, the cheapest and the closest to optimal are chosen among the runs that served the most. A run
    that breaks a limit is left out while another keeps them all and serves anyone. Drivers' time counts in the
    cost if every run gives it the same price.
    """
    if not summaries:
        return []
    held = {label: summary for label, summary in summaries.items() if grid_held(summary)}
    eligible = held if any(summary["served"] for summary in held.values()) else summaries
    alone = sum(broken_alone(summary) > 0 for summary in summaries.values())
    kept = "within their allowance" if alone else "every limit"
    among = [f"Among the runs that kept {kept}."] if len(eligible) < len(summaries) else []
    broken = [f"{label} broke a limit{in_intervals(s)}." for label, s in summaries.items() if label not in held]
    grid = Card("Did the grid hold?", "Yes", "", ["Every run kept every limit."], "good")
    if broken:
        grid = Card(grid.question, f"{len(held)} of {len(summaries)}", "runs", broken[:3], "bad")
    elif unchecked := [label for label, summary in summaries.items() if summary.get("unchecked_intervals")]:
        grid = Card(grid.question, "Unknown", "", [f"The solver failed in {', '.join(unchecked)}."])
    grid = allowing_for_feeder(grid, alone, len(summaries), "run")
    with_time = (
        prices_time(summaries.values()) and len({s.get("time_cost_per_h") for s in summaries.values()}) == 1
    )
    cost, unit = ("net_cost_with_time", "net, with time") if with_time else ("net_cost", "net")
    amount = partial(money, currency=currency_of(*summaries.values()))
    wait_remarks = [*_least(eligible, "p95_wait_min", "Shortest 95th percentile", _minutes), *among]
    cost_remarks = [*_least(eligible, "cost_per_swap", "Cheapest swap for the operator", amount), *among]
    unmeasured = any(answers_at_once(summary) for summary in eligible.values())
    excess_remarks = [*among, *["Runs that answer at once have no excess."] * unmeasured]
    return [
        _best_run("Who served the most?", summaries, "service_rate", max, percent, "served", []),
        _best_run("Whose wait was shortest?", eligible, "mean_wait_min", min, _minutes, "mean", wait_remarks),
        _best_run("Which cost the least?", eligible, cost, min, amount, unit, cost_remarks),
        *[grid] * any(map(has_grid, summaries.values())),
        _best_run("Which is closest to optimal?", eligible, "excess", min, percent, "excess", excess_remarks),
    ]


def notes(summaries: Sequence[Summary]) -> list[str]:
    """Explain the measures by which runs are set side by side."""
    net_cost = f"{net_cost_meaning(*summaries)} A run that served nobody has no cost to compare."
    return [net_cost, _EXCESS, *[_WITH_TIME] * prices_time(summaries)]


def prices_time(summaries: Iterable[Summary]) -> bool:
    """Whether any of these runs gives drivers' time a price."""
    return any(summary.get("time_cost_per_h") for summary in summaries)


def not_bounded(summaries: Mapping[str, Summary]) -> str:
    """Say which runs the perfect-foresight bound does not hold for, if there are any."""
    labels = " or ".join(label for label, summary in summaries.items() if answers_at_once(summary))
    return (
        labels and f"The bound assumes that commits are made when intervals open, so it does not bound {labels}."
    )


def refusal_warning(runs: Sequence[tuple[str, Summary]]) -> list[str]:
    return [f"{note[0].upper()}{note[1:]}." for note in shortfall.refusal_notes(runs)]


def _minutes(value: float) -> str:
    return number(value, 1, "min")


def _least(
    summaries: Mapping[str, Summary], field: str, title: str, formatter: Callable[[float], str]
) -> list[str]:
    known = _ranked(summaries, field)
    best = min(known, key=lambda label: known[label], default=None)
    return [] if best is None else [f"{title}: {best}, with {formatter(known[best])}."]


def _known(summaries: Mapping[str, Summary], field: str) -> dict[str, float]:
    return {label: found for label, s in summaries.items() if (found := shortfall.value(s, field)) is not None}


def _ranked(summaries: Mapping[str, Summary], field: str) -> dict[str, float]:
    """The `field` of the runs that served the most, of those that have it."""
    known = _known(summaries, field)
    service = {label: shortfall.service(summaries[label], field) for label in known}
    return {label: found for label, found in known.items() if service[label] == max(service.values())}


def _service_remarks(summaries: Mapping[str, Summary], winner: str, field: str) -> list[str]:
    service = {label: shortfall.service(summary, field) for label, summary in summaries.items()}
    remarks = [
        f"But {label} served more, and has no such figure."
        for label in service
        if service[label] > service[winner]
    ][:1]
    if short := [label for label in service if service[label] < service[winner]]:
        named = ", ".join(short) if len(short) <= 3 else count(len(short), "run")
        remarks.append(f"Not ranked, for serving fewer: {named}.")
    return remarks


def in_intervals(summary: Summary) -> str:
    """Say in how many intervals a limit was broken. The two kinds of breach may fall in the same intervals."""
    breaches = summary["voltage_violations"], summary["other_violations"]
    return f" in {'at least ' if all(breaches) else ''}{count(max(breaches), 'interval')}"


def _best_run(
    question: str,
    summaries: Mapping[str, Summary],
    field: str,
    pick: Callable[..., Any],
    formatter: Callable[[float], str],
    unit: str,
    remarks: list[str],
) -> Card:
    """Name the best run by `field`, and the runner-up. Runs whose values are formatted alike are tied."""
    known = _ranked(summaries, field) if pick is min else _known(summaries, field)
    if not known:
        return Card(question, "Unknown", "", ["No run has this measure."])
    best = formatter(pick(known.values()))
    winners = [label for label, value in known.items() if formatter(value) == best]
    details = [f"{', '.join(winners)}{': a tie' if len(winners) > 1 else ''}."]
    if rest := {label: value for label, value in known.items() if label not in winners}:
        runner_up = pick(rest, key=lambda label: rest[label])
        details[0] += f" Next is {runner_up}, with {formatter(rest[runner_up])}."
    if pick is min:
        details += _service_remarks(summaries, winners[0], field)
    return Card(question, best, unit, [*details, *remarks])
