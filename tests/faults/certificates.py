"""Try to beat each certified schedule by more than its `gap_bound`, knowing where the EVs really are.

A certificate covers the EVs that answer truly, so the others stay where they were sent. For given counts by
station, the best assignment of the rest is exact. The counts are improved one swap at a time, at the cost that the
utility's OPF gives. So the search can miss a better schedule, but one that it reports is real.
"""

from itertools import permutations

import numpy as np
from scipy.optimize import linear_sum_assignment

from sim.audit.inputs import commits
from sim.world.faults import has_fault

CONTRADICTING = ("move", "random_choice", "false_margin")
_SOLVER_ERROR = 1e-6
"""As a share of the interval's cost of generation."""


def false_alarms(scenario, events):
    """No EV may be said to contradict itself if all of them stay put and answer truly."""
    if any(getattr(scenario.config.faults, fault) for fault in CONTRADICTING):
        return []
    noted = {event["interval"] for event in events for note in _notes(event) if "contradicted" in note}
    return [f"interval {k}: an EV that answers truly is said to contradict itself" for k in sorted(noted)]


def _notes(event):
    return event["notes"] if event["event"] in ("decision", "answer") else ()


def beaten(scenario, grid, events):
    """What is wrong, in words, and how many certificates were tried. Only the paper's rule of charging is."""
    if scenario.config.scheduler.charging != "immediate":
        return [], 0
    decisions = [event for event in events if event["event"] == "decision" and commits(event)]
    certified = [one for one in decisions if one["gap_bound"] is not None and not one["curtailed_mw"]]
    return [
        f"interval {decision['interval']}: gap_bound is {decision['gap_bound']:.6g}, and {saving:.6g} can be saved"
        for decision in certified
        if (saving := _saving(scenario, grid, decision)) > decision["gap_bound"]
    ], len(certified)


def _saving(scenario, grid, decision):
    config, demand, (request, station) = scenario.config, scenario.demand, np.array(commits(decision)).T
    truthful = ~np.any([has_fault(config, request, fault) for fault in CONTRADICTING], axis=0)
    km = config.fleet.detour * np.linalg.norm(demand.xy_km[request, None] - scenario.station_xy_km, axis=2)
    travel = np.where(km <= demand.range_km[request, None], config.fleet.travel_cost_per_km * km, np.inf)[truthful]
    stations, conditions = km.shape[1], scenario.conditions(decision["interval"] * scenario.interval_s)
    sent = np.bincount(station[truthful], minlength=stations)
    most = decision["available"] - np.bincount(station[~truthful], minlength=stations)

    def generation(counts):
        dispatch = grid.operate(conditions, decision["load_mw"] + config.fleet.charge_kw / 1000 * (counts - sent))
        return np.inf if dispatch.breaches else dispatch.cost_per_h * scenario.interval_s / 3600

    def cost(counts):
        if (counts < 0).any() or (counts > most).any():
            return np.inf
        slots = travel[:, np.repeat(np.arange(stations), counts)]
        try:
            return slots[linear_sum_assignment(slots)].sum() + generation(counts)
        except ValueError:  # Some EV reaches none of the slots that are left for it.
            return np.inf

    one, counts, best = np.eye(stations, dtype=int), sent, cost(sent)
    while True:
        moves = [counts + one[j] - one[k] for j, k in permutations(range(stations), 2)]
        costs = [cost(move) for move in moves]
        if min(costs, default=np.inf) >= best:
            break
        counts, best = moves[np.argmin(costs)], min(costs)
    committed = travel[np.arange(len(travel)), station[truthful]].sum() + generation(sent)
    return committed - best - _SOLVER_ERROR * max(abs(generation(sent)), 1)
