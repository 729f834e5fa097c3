"""The questions that a run's report opens with, answered from its summary."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from sim.records.answers import answers_at_once
from sim.records.summary import currency_of, has_grid, has_tariff
from sim.report.formatting import at_most, count, money, number, percent, reason
from sim.report.page import Card

Summary = Mapping[str, Any]


def run_answers(summary: Summary, gap_bound: float) -> list[Card]:
    """`gap_bound` is the sum over the intervals that were certified. Who was served stands beside the cost."""
    service, grid = _service(summary), [_grid(summary)] if has_grid(summary) else []
    grid = [allowing_for_feeder(card, broken_alone(summary), summary["intervals"], "interval") for card in grid]
    first = (
        [_bill(summary), service, _cost_per_swap(summary)] if has_tariff(summary) else [service, _cost(summary)]
    )
    return [*first, *grid, _optimality(summary, gap_bound)]


def grid_held(summary: Summary) -> bool:
    return not (summary["voltage_violations"] or summary["other_violations"])


def broken_alone(summary: Summary) -> int:
    """In how many intervals an OpenDSS feeder broke a limit with no EV. `grid_held` leaves those out."""
    return int(summary.get("background_violations") or 0)


def allowing_for_feeder(card: Card, broken: int, total: int, unit: str) -> Card:
    """Amend the grid's answer if the feeder alone breaks a limit, in `broken` of `total` intervals or runs."""
    if not broken:
        return card
    fact = f"With no EV at all, the feeder breaks its limits in {broken:,} of {count(total, unit)}."
    if card.verdict == "good":
        details = [fact, "The stations always kept within their allowance.", *card.details[1:]]
        return Card(card.question, "No", "even without EVs", details)
    counted = " The counts above are of breaches beyond the stations' allowance." * (card.verdict == "bad")
    return replace(
        card, unit=card.unit and f"{card.unit} within the allowance", details=[*card.details, fact + counted]
    )


def voltage_collapsed(summary: Summary) -> bool:
    """Whether some interval had no power flow, and not for a solver's failure. The lowest voltage omits it."""
    return has_grid(summary) and summary["generation_cost"] is None and not summary.get("unchecked_intervals")


def _service(summary: Summary) -> Card:
    question = "Who was served?"
    if not summary["requests"]:
        return Card(question, "No requests", "", ["Nobody asked for a swap."])
    wait = f", after {number(summary['mean_wait_min'], 1, 'min')} on average" if summary["served"] else ""
    details = [f"{summary['served']:,} of {count(summary['requests'], 'request')}{wait}."]
    if (p95_min := summary.get("p95_wait_min")) is not None:
        details.append(f"95% of them waited at most {number(p95_min, 1, 'min')}.")
    if summary["unserved"]:
        why, n = max(summary["unserved_by_reason"].items(), key=lambda item: item[1])
        rest = summary["unserved"] - n
        details.append(f"{reason(why)}: {n:,}{f'. Others: {rest:,}' if rest else ''}.")
    return Card(question, percent(summary["service_rate"]), "served", details)


def _bill(summary: Summary) -> Card:
    amount = partial(money, currency=currency_of(summary))
    details = [
        f"Energy: {amount(summary['energy_bill'], decimals=2)}, for {number(summary['energy_kwh'], 0, 'kWh')}.",
        f"Demand charge: {amount(summary['demand_bill'], decimals=2)}.",
    ]
    return Card("What is the bill?", amount(summary["bill"]), "", details)


def _cost_per_swap(summary: Summary) -> Card:
    question, amount = "What did a swap cost?", partial(money, currency=currency_of(summary))
    if (stock := summary["stored_cost"]) is None:
        return Card(question, "Unknown", "", ["The stock that was used up could not be valued."])
    change = (
        f"plus {amount(stock)} for the stock used up"
        if stock >= 0
        else f"less {amount(-stock)} that the stock gained in value"
    )
    details = [
        f"The bill, {change}, over {count(summary['served'], 'swap')}.",
        f"With travel, the net cost is {amount(summary['net_cost'])}.",
        *_drivers_time(summary),
    ]
    return Card(question, amount(summary["cost_per_swap"]) if summary["served"] else "No swaps", "", details)


def _drivers_time(summary: Summary) -> list[str]:
    if summary.get("net_cost") is None or not summary.get("time_cost_per_h"):
        return []
    time, both = (money(summary[field], currency_of(summary)) for field in ("time_cost", "net_cost_with_time"))
    return [f"Drivers' time, {time}, brings the net cost to {both}."]


def _cost(summary: Summary) -> Card:
    """The cost of a run with no tariff."""
    question, amount = "What did it cost?", partial(money, currency=currency_of(summary))
    net, served, travel = summary.get("net_cost"), summary["served"], amount(summary["travel_cost"])
    time = _drivers_time(summary)
    if not has_grid(summary):
        return Card(question, travel, "in travel", ["The scenario has no tariff, so there is no bill.", *time])
    if summary["generation_cost"] is None:
        return Card(question, "Unknown", "", [f"Some intervals have no power flow to price. Travel: {travel}."])
    if net is not None and answers_at_once(summary):
        # The total prices generation at the stations' ceilings, which overstates it.
        each = f"That is {amount(net / served)} a swap. " if served else ""
        return Card(question, amount(net), "net", [f"{each}Travel is {travel} of it.", *time])
    details = [f"The feeder's generation {amount(summary['generation_cost'])}, and travel {travel}."]
    if net is not None and served:
        details.append(f"Net cost {amount(net)}, or {amount(net / served)} a swap.")
    return Card(question, amount(summary["cost"]), "in all", [*details, *time])


def net_cost_meaning(*summaries: Summary) -> str:
    stock = "plus the value of the stored energy that was used up"
    if any(map(has_tariff, summaries)):
        return f"Net cost is the bill, plus travel, {stock}."
    if all(map(has_grid, summaries)):
        return f"Net cost is what the stations added to the metered cost of generation, plus travel, {stock}."
    return f"With no tariff there is no bill, so net cost is travel, {stock}."


def _grid(summary: Summary) -> Card:
    question, intervals = "Did the grid hold?", count(summary["intervals"], "interval")
    if not summary["intervals"]:
        return Card(question, "Unknown", "", ["No interval was completed."])
    lowest = number(summary["min_voltage_pu"], 4, "p.u.")
    details = ["The voltage collapsed." if voltage_collapsed(summary) else f"Lowest voltage: {lowest}"]
    if summary["curtailed_intervals"]:
        details.append(f"Charging was curtailed in {count(summary['curtailed_intervals'], 'interval')}.")
    if grid_held(summary) and (unchecked := summary.get("unchecked_intervals")):
        return Card(question, "Unknown", "", [f"The solver failed in {unchecked:,} of {intervals}.", *details])
    if grid_held(summary):
        return Card(question, "Yes", "", [f"Within every limit in {intervals}.", *details], "good")
    kinds = (("Voltage", summary["voltage_violations"]), ("Line or substation", summary["other_violations"]))
    broken = [f"{kind} limits were broken in {n:,} of {intervals}." for kind, n in kinds if n]
    return Card(question, "No", "", [*broken, *details], "bad")


def _optimality(summary: Summary, gap_bound: float) -> Card:
    question, share = "How close to optimal?", summary["certified_share"]
    if answers_at_once(summary):
        text = "Each request was answered as it came, so there is no batch to set against an optimum."
        return Card(question, "Not certified", "", [text])
    if share is None:
        return Card(question, "No decisions", "", ["No interval had an EV to assign."])
    if not share:
        return Card(question, "Not certified", "", ["The method gave no bound on its excess cost."])
    bound = at_most(gap_bound, currency_of(summary))
    if share < 1:
        text = f"In those, the cost is {bound} above their optima. The rest have no bound."
        return Card(question, percent(share), "of intervals certified", [text])
    travel = (
        f" That is {percent(gap_bound / summary['travel_cost'])} of the travel cost."
        if summary["travel_cost"]
        else ""
    )
    return Card(
        question,
        bound,
        "above",
        [f"Each interval's certified distance from its own optimum, summed.{travel}"],
    )
