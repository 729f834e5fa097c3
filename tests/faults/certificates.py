"""Try to beat each certified schedule by more than its `gap_bound`, knowing where the EVs really are.

A certificate covers the EVs that answer truly, so the others stay where they were sent. For given counts by
station, the best assignment of the rest is exact. The counts are improved one swap at a time, at the cost that the
utility's OPF gives, or under ceilings at that of the batteries and the peaks. So the search can miss a better
schedule, but one that it reports is real.
"""

from functools import partial
from itertools import permutations

import numpy as np
from scipy.optimize import linear_sum_assignment

from online.protocol.clock import on_virtual_clock
from scenarios.parties import build_grid
from sim.audit.inputs import commits
from sim.studies.excess import SwapCosts, why_unproven
from sim.world.faults import has_fault
from tests.faults.trips import trips

CONTRADICTING = ("move", "random_choice", "false_margin")
_SOLVER_ERROR = 1e-6
"""As a share of the interval's cost of energy."""


def false_alarms(scenario, events):
    """No EV may be said to contradict itself if all of them stay put and answer truly."""
    if any(getattr(scenario.config.faults, fault) for fault in CONTRADICTING):
        return []
    noted = {event["interval"] for event in events for note in _notes(event) if "contradicted" in note}
    return [f"interval {k}: an EV that answers truly is said to contradict itself" for k in sorted(noted)]


def unfounded(scenario, events):
    """Nothing can be proved of swaps that an OpenDSS feeder prices."""
    if not why_unproven(scenario):
        return []
    certified = [event["interval"] for event in events if event["event"] == "decision" and _is_certified(event)]
    return [f"interval {k}: it has a gap_bound, though its feeder proves none" for k in certified]


def _notes(event):
    return event["notes"] if event["event"] in ("decision", "answer") else ()


def beaten(scenario, events):
    """What is wrong, in words, and how many certificates were tried. Only those of immediate charging are."""
    if scenario.config.scheduler.charging != "immediate":
        return [], 0
    decisions = [event for event in events if event["event"] == "decision"]
    certified = list((_under_ceilings if scenario.uses_ceilings else _by_the_opf)(scenario, decisions))
    return [
        f"interval {decision['interval']}: gap_bound is {decision['gap_bound']:.6g}, and {saving:.6g} can be saved"
        for decision, energy_cost in certified
        if (saving := _saving(scenario, decision, energy_cost)) > decision["gap_bound"]
    ], len(certified)


def _is_certified(decision):
    return commits(decision) and decision["gap_bound"] is not None


def _by_the_opf(scenario, decisions):
    """Each certified decision, with the cost of its energy as a function of the swaps that each station gains."""
    grid = build_grid(scenario)

    def generation(decision, gained):
        conditions = scenario.conditions(decision["interval"] * scenario.interval_s)
        dispatch = grid.operate(conditions, decision["load_mw"] + scenario.config.fleet.charge_kw / 1000 * gained)
        return np.inf if dispatch.breaches else dispatch.cost_per_h * scenario.interval_s / 3600

    return [(one, partial(generation, one)) for one in decisions if _is_certified(one) and not one["curtailed_mw"]]


def _under_ceilings(scenario, decisions):
    """The same, where a swap costs the value of its battery and any rise in the month's peak."""
    costs = SwapCosts(scenario)

    def batteries_and_peaks(supply, counts, gained):
        return on_virtual_clock(partial(supply.verify, counts + gained)).cost

    for decision in decisions:
        if _is_certified(decision):
            supply = on_virtual_clock(partial(costs.supply, decision))
            counts = np.bincount([j for _, j in commits(decision)], minlength=len(scenario.stations))
            yield decision, partial(batteries_and_peaks, supply, counts)
        costs.record(decision)


def _saving(scenario, decision, energy_cost):
    config, demand, (request, station) = scenario.config, scenario.demand, np.array(commits(decision)).T
    truthful = ~np.any([has_fault(config, request, fault) for fault in CONTRADICTING], axis=0)
    km = trips(scenario)[0][request]
    reached = km <= demand.range_km[request, None]
    travel = np.where(reached, config.fleet.travel_cost_per_km * np.where(reached, km, 0), np.inf)[truthful]
    stations = km.shape[1]
    sent = np.bincount(station[truthful], minlength=stations)
    most = decision["available"] - np.bincount(station[~truthful], minlength=stations)

    def cost(counts):
        if (counts < 0).any() or (counts > most).any():
            return np.inf
        slots = travel[:, np.repeat(np.arange(stations), counts)]
        try:
            return slots[linear_sum_assignment(slots)].sum() + energy_cost(counts - sent)
        except ValueError:  # Some EV reaches none of the slots that are left for it.
            return np.inf

    one, counts, best = np.eye(stations, dtype=int), sent, cost(sent)
    while True:
        moves = [counts + one[j] - one[k] for j, k in permutations(range(stations), 2)]
        costs = [cost(move) for move in moves]
        if min(costs, default=np.inf) >= best:
            break
        counts, best = moves[np.argmin(costs)], min(costs)
    committed = travel[np.arange(len(travel)), station[truthful]].sum() + energy_cost(0 * sent)
    return committed - best - _SOLVER_ERROR * max(abs(energy_cost(0 * sent)), 1)
