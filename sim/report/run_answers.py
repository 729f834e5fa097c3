"""The four questions that a run's report opens with, answered from its summary."""

from collections.abc import Mapping
from typing import Any

from sim.records.answers import answers_at_once
from sim.report.formatting import at_most, count, dollars, number, percent, reason
from sim.report.page import Card

Summary = Mapping[str, Any]


def run_answers(summary: Summary, gap_bound: float) -> list[Card]:
    """Answer the four questions. `gap_bound` is the sum, in $, over the intervals that were certified."""
    return [_service(summary), _cost(summary), _grid(summary), _optimality(summary, gap_bound)]


def grid_held(summary: Summary) -> bool:
    return not (summary["voltage_violations"] or summary["other_violations"])


def voltage_collapsed(summary: Summary) -> bool:
    """Whether some interval had no power flow, and not for a solver's failure. The lowest voltage omits it."""
    return summary["generation_cost"] is None and not summary.get("unchecked_intervals")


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


def _cost(summary: Summary) -> Card:
    question, travel = "What did it cost?", dollars(summary["travel_cost"])
    if summary["generation_cost"] is None:
        return Card(question, "Unknown", "", [f"Some intervals have no power flow to price. Travel: {travel}."])
    net, served, time = summary.get("net_cost"), summary["served"], []
    if net is not None and summary.get("time_cost_per_h"):
        both = dollars(summary["net_cost_with_time"])
        time = [f"Drivers' time, {dollars(summary['time_cost'])}, brings the net cost to {both}."]
    if net is not None and answers_at_once(summary):
        # The total prices generation at the stations' ceilings, which overstates it.
        each = f"That is {dollars(net / served)} a swap. " if served else ""
        return Card(question, dollars(net), "net", [f"{each}Travel is {travel} of it.", *time])
    details = [f"The feeder's generation {dollars(summary['generation_cost'])}, and travel {travel}."]
    if net is not None and served:
        details.append(f"Net cost {dollars(net)}, or {dollars(net / served)} a swap.")
    return Card(question, dollars(summary["cost"]), "in all", [*details, *time])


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
    if share < 1:
        text = f"In those, the cost is {at_most(gap_bound)} above their optima. The rest have no bound."
        return Card(question, percent(share), "of intervals certified", [text])
    travel = (
        f" That is {percent(gap_bound / summary['travel_cost'])} of the travel cost."
        if summary["travel_cost"]
        else ""
    )
    return Card(
        question,
        at_most(gap_bound),
        "above",
        [f"Each interval's certified distance from its own optimum, summed.{travel}"],
    )
