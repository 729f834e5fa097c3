"""The paper's problem written out again, plainly, for other solvers. Only the feeder's records are shared."""

import heapq
import itertools
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from online.utility.balanced.powerflow import PowerFlow


def travel_costs(scenario):
    fleet, demand = scenario.config.fleet, scenario.demand
    km = fleet.detour * np.linalg.norm(demand.xy_km[:, None] - scenario.station_xy_km, axis=2)
    return np.where(km <= demand.range_km[:, None], fleet.travel_cost_per_km * km, np.inf)


def station_load_mw(scenario, counts):
    return scenario.config.fleet.charge_kw / 1000 * (scenario.batteries - scenario.charged + counts)


def _incidence(at, buses):
    return (np.arange(buses)[:, None] == np.asarray(at)).astype(float)


def _distflow(scenario, variable, load_mw):
    """The linear constraints as (left, sense, right), the cones' parts, and the generators' outputs."""
    feeder, tree, scales = scenario.feeder, scenario.feeder.tree, scenario.conditions(0)
    buses, gens, size = feeder.buses, feeder.generators, len(feeder.buses)

    def of(records, name):
        return np.array([getattr(record, name) for record in records], float)

    flow_p, flow_q, current = (variable(len(tree.child)) for _ in range(3))
    v, p, q = variable(size), variable(len(gens)), variable(len(gens))
    into, out_of = _incidence(tree.child, size), _incidence(tree.parent, size)
    at_gen = _incidence([feeder.index[str(gen.bus)] for gen in gens], size)
    r, x, sent_v = np.diag(tree.r_pu), np.diag(tree.x_pu), np.diag(tree.parent_tap**-2) @ out_of.T @ v
    net_p = into @ (flow_p - r @ current) - out_of @ flow_p + at_gen @ p - np.diag(of(buses, "shunt_mw")) @ v
    net_q = into @ (flow_q - x @ current) - out_of @ flow_q + at_gen @ q + np.diag(of(buses, "shunt_mvar")) @ v
    drop = 2 * r @ flow_p + 2 * x @ flow_q - (r**2 + x**2) @ current
    equal = [
        (net_p - _incidence(scenario.station_bus, size) @ load_mw, scales.load_scale * of(buses, "load_mw")),
        (net_q, scales.load_scale * of(buses, "load_mvar") - of(buses, "capacitor_mvar")),
        (sent_v - np.diag(tree.child_tap**-2) @ into.T @ v - drop, np.zeros(len(tree.child))),
        (v[tree.roots], of(feeder.substations, "v_pu") ** 2),
    ]
    sunshine = np.where(of(gens, "solar"), scales.pv_scale, 1)
    between = [
        (v[tree.child], of(buses, "v_min_pu")[tree.child] ** 2, of(buses, "v_max_pu")[tree.child] ** 2),
        (p, of(gens, "p_min_mw"), of(gens, "p_max_mw") * sunshine),
        (q, of(gens, "q_min_mvar"), of(gens, "q_max_mvar")),
    ]
    ends = [(flow_p, flow_q), (flow_p - r @ current, flow_q - x @ current)]
    return equal, between, (flow_p, flow_q, current, sent_v), ends, p


def _limit_mva(feeder):
    return np.array([feeder.lines[k].limit_mva for k in feeder.tree.line])


def _cost_terms(scenario):
    """Each generator's a, b and c, for the whole interval."""
    factor = scenario.conditions(0).price_scale * scenario.interval_s / 3600
    return factor * np.array([gen.cost for gen in scenario.feeder.generators]).T


def opf_problem(scenario, load_mw, more=(), travel=0):
    equal, between, (flow_p, flow_q, current, sent_v), ends, p = _distflow(scenario, cp.Variable, load_mw)
    constraints = [left == right for left, right in equal]
    for value, low, high in between:
        constraints += [
            sign * value[np.isfinite(b)] <= sign * b[np.isfinite(b)]
            for sign, b in ((-1, low), (1, high))
            if np.isfinite(b).any()
        ]
    constraints.append(cp.SOC(current + sent_v, cp.vstack([2 * flow_p, 2 * flow_q, current - sent_v])))
    limit = _limit_mva(scenario.feeder)
    if (rated := np.isfinite(limit)).any():
        constraints += [cp.SOC(limit[rated], cp.vstack([mw[rated], mvar[rated]])) for mw, mvar in ends]
    a, b, c = _cost_terms(scenario)
    return cp.Problem(cp.Minimize(a @ cp.square(p) + b @ p + c.sum() + travel), [*constraints, *more])


@dataclass
class Optimum:
    cost: float
    travel_cost: float
    counts: np.ndarray
    proven: bool = True


def relaxation(scenario):
    """Everyone served, fractionally, as one cvxpy problem."""
    cost = travel_costs(scenario)
    shares = cp.Variable(cost.shape, nonneg=True)
    counts = cp.sum(shares, axis=0)
    travel = cp.sum(cp.multiply(np.where(np.isfinite(cost), cost, 0), shares))
    more = [cp.sum(shares, axis=1) == 1, counts <= scenario.charged]
    if np.isinf(cost).any():
        more.append(shares[np.isinf(cost)] == 0)
    load_mw = scenario.config.fleet.charge_kw / 1000 * (counts + scenario.batteries - scenario.charged)
    problem = opf_problem(scenario, load_mw, more, travel)
    problem.solve(cp.CLARABEL)
    assert problem.status == cp.OPTIMAL
    return Optimum(problem.value, travel.value, counts.value)


def scip(scenario, limit_s=60):
    """Everyone served, with a binary for each EV and station. None if it has found nothing in the time."""
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/time": limit_s, "numerics/feastol": 1e-7})
    cost, total = travel_costs(scenario), pyscipopt.quicksum

    def variable(size):
        return np.array([model.addVar(lb=None) for _ in range(size)], object)

    sent = {(a, j): model.addVar(vtype="B") for a, j in np.argwhere(np.isfinite(cost)).tolist()}
    evs, stations = (range(n) for n in cost.shape)
    counts = variable(len(stations))
    for a in evs:
        model.addCons(total(sent[a, j] for j in stations if (a, j) in sent) == 1)
    for j in stations:
        model.addCons(counts[j] == total(sent[a, j] for a in evs if (a, j) in sent))
        model.chgVarUb(counts[j], scenario.charged[j])

    def tidy(row):  # the dense products above leave a zero term for every other variable
        return total(
            weight * term.vartuple[0] if term.vartuple else weight for term, weight in row.terms.items() if weight
        )

    equal, between, cones, ends, p = _distflow(scenario, variable, station_load_mw(scenario, counts))
    for left, right in equal:
        for row, value in zip(left, right, strict=True):
            model.addCons(tidy(row) == value)
    for values, low, high in between:
        for value, least, most in zip(values, low, high, strict=True):
            model.chgVarLb(value, max(least, -1e20))
            model.chgVarUb(value, min(most, 1e20))
    for mw, mvar, current, sent_v in zip(*cones, strict=True):
        model.chgVarLb(current, 0)
        model.addCons(mw * mw + mvar * mvar <= current * tidy(sent_v))
    for line in np.flatnonzero(np.isfinite(limit := _limit_mva(scenario.feeder))):
        for mw, mvar in ends:
            model.addCons(tidy(1 * mw[line]) ** 2 + tidy(1 * mvar[line]) ** 2 <= limit[line] ** 2)
    (a, b, c), generation = _cost_terms(scenario), model.addVar(lb=None)
    model.addCons(generation >= total(a * p * p + b * p) + c.sum())
    travel = total(cost[key] * chosen for key, chosen in sent.items())
    model.setObjective(generation + travel)
    model.optimize()
    if not model.getNSols():
        return None
    found = np.array([model.getVal(count) for count in counts]).round()
    return Optimum(model.getObjVal(), model.getVal(travel), found, model.getStatus() == "optimal")


def brute_force(scenario):
    """The most served, then the cheapest, of every assignment. The feeder must have one generator, at its root,
    so that an AC power flow gives the cost with no optimisation at all."""
    feeder, cost, (a, b, c) = scenario.feeder, travel_costs(scenario), _cost_terms(scenario)[:, 0]
    (source,), power_flow = feeder.generators, PowerFlow(feeder)
    background = scenario.conditions(0).load_scale * np.array(
        [complex(x.load_mw, x.load_mvar) for x in feeder.buses]
    )

    def generation(counts):
        drawn = background + _incidence(scenario.station_bus, len(background)) @ station_load_mw(
            scenario, np.array(counts)
        )
        flow = power_flow.solve(-drawn)
        mw = flow.substation_mva[0].real
        within = (flow.voltage_pu >= [bus.v_min_pu for bus in feeder.buses]).all() and mw <= source.p_max_mw
        return a * mw**2 + b * mw + c if within and (counts <= scenario.charged).all() else np.inf

    known, best = {}, (0, np.inf, 0.0, None)
    for stations in itertools.product(*([-1, *np.flatnonzero(np.isfinite(row)).tolist()] for row in cost)):
        counts = tuple(stations.count(j) for j in range(cost.shape[1]))
        if counts not in known:
            known[counts] = generation(counts)
        if known[counts] < np.inf:
            travel = sum(cost[ev, j] for ev, j in enumerate(stations) if j >= 0)
            best = min(best, (-sum(counts), known[counts] + travel, travel, counts))
    return Optimum(best[1], best[2], np.array(best[3]))


def greedy_waits_min(scenario):
    """The rule "reserve the free battery that you get soonest", as a bare event loop with no network or feeder.

    An EV that finds none waits, and the oldest chooses first when one is full.
    """
    demand, fleet, sites = scenario.demand, scenario.config.fleet, scenario.stations
    km = fleet.detour * np.linalg.norm(demand.xy_km[:, None] - scenario.station_xy_km, axis=2)
    free, arrivals, waiting, waits = scenario.charged.copy(), [[] for _ in sites], [], []
    bays = [[0.0] * site.bays for site in sites]
    events = [(time_s, 1, i) for i, time_s in enumerate(demand.time_s.tolist())]

    def leaves_s(j, arrives_s):
        ready = sorted(bays[j])
        for other_s in sorted(other_s for other_s in arrivals[j] if other_s <= arrives_s):
            ready = sorted([*ready[1:], max(ready[0], other_s) + 60 * sites[j].swap_min])
        return max(ready[0], arrives_s) + 60 * sites[j].swap_min

    while events:
        now_s, kind, i, *j = heapq.heappop(events)
        if kind == 2:  # EV i arrives at station j.
            j = j[0]
            arrivals[j].remove(now_s)
            left_s = max(min(bays[j]), now_s) + 60 * sites[j].swap_min
            bays[j] = [*sorted(bays[j])[1:], left_s]
            waits.append((left_s - demand.time_s[i]) / 60)
            lacking_kwh = fleet.battery_kwh * (1 - max(demand.soc[i] - km[i, j] / fleet.full_range_km, 0))
            full_s = left_s + 3600 * lacking_kwh / fleet.charge_kw
            heapq.heappush(events, (full_s, 0, j))
            continue
        if kind == 0:  # A battery is full at station i.
            free[i] += 1
        else:
            waiting.append(i)
        if events and events[0][0] == now_s:
            continue
        for i in list(waiting) if free.any() else ():
            options = np.flatnonzero((free > 0) & (km[i] <= demand.range_km[i]))
            if now_s > demand.time_s[i] + 60 * fleet.patience_min:
                waiting.remove(i)
            elif len(options):
                arrives_s = now_s + 3600 * km[i] / fleet.speed_kmh
                j = min(options.tolist(), key=lambda j, at_s=arrives_s: leaves_s(j, at_s[j]))
                free[j] -= 1
                waiting.remove(i)
                arrivals[j].append(arrives_s[j])
                heapq.heappush(events, (arrives_s[j], 2, i, j))
    return np.array(waits)
