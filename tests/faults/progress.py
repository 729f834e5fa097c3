"""Once the links have healed, every request that can be served must be.

The judge takes no reason from the coordinator. It holds a request to be passed over if, in a calm interval, it can
show a way to serve it as well as everyone who was served: a chain of moves that ends at a free battery, and a
dispatch under which the auditor's power flow carries the extra load with a margin. So it can miss a way, where
only a finer dispatch would do, but what it reports can be done.

Less is demanded if the links heal to slow. Where the utility or the radio leaves no time to search for a chain,
a request must still be served at a station in its own range. Where even that cannot be asked, or the feeder is
tight and there are few answers to find its limit with, the interval must at least serve somebody.
"""

from collections import Counter
from functools import cache
from itertools import product

import numpy as np

from online.utility.unbalanced.feeder import UnbalancedFeeder
from sim.audit.inputs import commits, rows
from sim.audit.powerflow import Circuit
from sim.audit.unbalanced_flow import HeldCircuit, broken_limits
from sim.world.faults import falls_silent_s, has_fault, never_comes
from tests.faults.trips import trips

ROUNDS_NEEDED = 12
"""With fewer, an EV that keeps its position private may not get to name every station that it reaches."""
QUERIES_TO_SERVE, QUERIES_TO_FIND_A_LIMIT = 3, 12
"""The answers of the utility that must fit within a deadline: on a feeder with room to spare, and on any other."""
RESEND_S = 30
"""The longest pause between two tries to send a message, and so how long the faults are felt after they heal."""
_MARGIN_PU, _MARGIN_SHARE = 1e-3, 0.02
_PHASE_MARGIN = 2e-4


def stalled(scenario, events):
    """What is wrong, in words, and how many times a waiting request was judged."""
    events = list(events)
    judge, faults, waits = Judge(scenario, events), [], 0
    for event in events:
        if event["event"] == "decision":
            judge.take(event)
            if judge.is_calm(event):
                waiting = judge.waiting(event)
                waits += len(waiting)
                faults += [*judge.passed_over(event, waiting), *judge.queue_jumps(event, waiting)]
    return faults + judge.broken_promises(), waits


class Judge:
    def __init__(self, scenario, events):
        self._scenario, self._config, self._demand = scenario, scenario.config, scenario.demand
        self._heal_s = 60 * self._config.faults.heal_min
        self._unbalanced = isinstance(scenario.feeder, UnbalancedFeeder)
        self._circuit = Circuit(scenario.feeder) if scenario.has_grid and not self._unbalanced else None
        buses = [station.bus for station in scenario.stations]
        self._held_circuit = cache(lambda *scales: HeldCircuit(scenario.feeder, buses, *scales))
        self._papers_rule = self._config.scheduler.charging == "immediate" and not scenario.uses_ceilings
        """Otherwise the load is settled before the negotiation, by a plan or by ceilings."""
        numbers = np.arange(len(self._demand))
        vanishes = falls_silent_s(self._config, numbers, 0) < np.inf
        self._tells_nothing = vanishes | has_fault(self._config, numbers, "random_choice")
        self._unreliable = never_comes(self._config, numbers) | self._tells_nothing
        faults, self._km = self._config.faults, trips(scenario)[0]
        roam_km = faults.move_km * has_fault(self._config, numbers, "move")
        km, most_km, self._most_drive_s = trips(scenario, roam_km)
        range_km = self._demand.range_km[:, None]
        # An EV that moves is judged like any other, unless that takes a station into its range or out of it.
        self._unreliable |= ((km <= range_km) & (range_km < most_km)).any(axis=1)
        self._backdates = has_fault(self._config, numbers, "false_asked")
        self._unreliable |= self._backdates
        self._delay_s, self._utility_s = faults.healed_delay_ms / 1000, faults.healed_utility_delay_ms / 1000
        self._calm_s = self._heal_s + RESEND_S + 2 * self._delay_s
        outcomes = (event for event in events if event["event"] == "outcomes")
        self._ended = dict(row for event in outcomes for row in rows(event, "request", "outcome"))
        self._done = {request for request, outcome in self._ended.items() if outcome == "busy"}
        self._held, self._promised = set(), set()
        asked_s = self._demand.time_s
        self._heard_s = np.where(asked_s >= self._heal_s, asked_s, self._heal_s + RESEND_S) + self._delay_s
        """A time by which each request has surely reached the operator."""
        scheduler = self._config.scheduler
        self._deadline_s = min(
            scheduler.deadline_s or scheduler.max_rounds * scheduler.round_ms / 500 + 30, 0.8 * scenario.interval_s
        )
        rounds = min(scheduler.max_rounds, self._deadline_s / scheduler.round_ms * 1000 - 1)
        # The baselines promise less: `subgradient` has no closing rounds, and `dual-sync` waits for the silent.
        asks = scheduler.method == "dual" or (scheduler.method == "dual-sync" and not self._unreliable.any())
        self._sees_positions = scheduler.method in ("admm", "relaxed", "benders", "greedy")
        round_s, trip_s = scheduler.round_ms / 1000, 2 * self._delay_s
        self._queries = self._deadline_s / self._utility_s if self._utility_s else np.inf
        self._hurried = self._papers_rule and self._queries < 5 * scheduler.max_rounds + 40
        if scheduler.charging == "planned":
            rounds = min(rounds, (self._deadline_s * 0.75 - 8 * self._utility_s) / round_s)
        elif not self._papers_rule:
            rounds = min(rounds, (self._deadline_s - QUERIES_TO_FIND_A_LIMIT * self._utility_s) / round_s)
        if trip_s > round_s:  # Rounds are lost until the first replies show how slow the radio is.
            rounds = min(rounds, self._deadline_s / trip_s / 2) - trip_s / round_s - 3
        if self._hurried:  # There may be time only for the fallback, which asks again each time a station fills.
            asks = min(rounds, (self._deadline_s - 3 * self._utility_s) / round_s) / 2 >= 2 * len(km.T)
        self._knows_reach = self._sees_positions or (asks and (self._hurried or rounds >= ROUNDS_NEEDED))

    def take(self, decision):
        self._done |= set(decision["arrived"])
        self._held -= {*decision["arrived"], *decision["released"]}
        for request, station, reason in zip(*map(decision.get, ("request", "station", "reason")), strict=True):
            self._heard_s[request] = min(self._heard_s[request], decision["committed_s"])
            if reason == "turned_away":
                self._done.add(request)
            elif station >= 0:
                self._held.add(request)
                drive_s = self._delay_s + self._most_drive_s[request, station]
                if self._heal_s <= decision["committed_s"] < decision["expires_s"] - drive_s - 0.01:
                    self._promised.add(request)

    def broken_promises(self):
        ended = self._ended
        return [
            f"request {self._demand.id[request]} was committed on healed links, and ends as {ended.get(request)}"
            for request in sorted(self._promised)
            if ended.get(request) != "served" and not self._unreliable[request]
        ]

    def is_calm(self, decision):
        return decision["opened_s"] > self._calm_s

    def waiting(self, decision):
        """The requests that are there to be served, whether or not the coordinator knows of them."""
        now_s, asked_s = decision["opened_s"], self._demand.time_s
        patient = asked_s + 60 * self._config.fleet.patience_min >= now_s + self._deadline_s
        there = np.flatnonzero((asked_s + self._delay_s <= now_s) & patient & ~self._unreliable).tolist()
        return [request for request in there if request not in self._held and request not in self._done]

    def passed_over(self, decision, waiting):
        sent = {request: j for request, j in zip(decision["request"], decision["station"], strict=True) if j >= 0}
        counts = Counter(sent.values())
        roomy = {j for j, free in enumerate(decision["available"]) if free > counts[j]}
        roomy = {j for j in roomy if waiting and self._carries(decision, {j: counts[j] + 1})}
        if not (roomy and self._has_time(decision)):
            return
        for request in waiting:
            if ways := self._within_reach(request, {} if self._hurried else sent) & roomy:
                reason = dict(zip(decision["request"], decision["reason"], strict=True)).get(
                    request, "not pending"
                )
                yield (
                    f"interval {decision['interval']}: request {self._demand.id[request]} waits ({reason}), "
                    f"with room at {self._scenario.stations[min(ways)].id}"
                    + ("" if ways & self._reach(request) else ", if others move")
                )

    def _has_time(self, decision):
        """Whether the utility is quick enough for the interval to be judged."""
        if not self._papers_rule:
            return self._queries >= QUERIES_TO_FIND_A_LIMIT
        if not self._hurried:
            return True
        if self._carries(decision, dict(enumerate(decision["available"]))):
            return self._queries >= QUERIES_TO_SERVE
        return self._queries >= QUERIES_TO_FIND_A_LIMIT and not commits(decision)

    def queue_jumps(self, decision, waiting):
        """Commits of a backdated request that pass over one in range, which the operator had heard before.

        The rounds go to the oldest EVs. If one of those tells nothing and is left out, its battery goes to the
        oldest that has named the station, and an EV that reaches several may not have. Backdating has no part in
        that, so such an EV is then no witness, unless the method sees positions.
        """
        left_out = [request for request, station in rows(decision, "request", "station") if station < 0]
        if not self._sees_positions:
            mute = [request for request in left_out if self._tells_nothing[request]]
            behind = {each for each in waiting if any(not self._is_ahead(each, other) for other in mute)}
            waiting = [each for each in waiting if each not in behind or len(self._reach(each)) == 1]
        for request, station in commits(decision):
            for older in waiting if self._backdates[request] else ():
                if self._is_ahead(older, request) and station in self._within_reach(older, {}):
                    ids = self._demand.id
                    yield f"interval {decision['interval']}: {ids[request]} jumps the queue, ahead of {ids[older]}"

    def _is_ahead(self, older, younger):
        """Whether the operator had surely heard one request before it can have heard the other."""
        asked_s = self._demand.time_s[younger]
        return self._heard_s[older] < asked_s + self._delay_s * (asked_s >= self._heal_s) - 1e-3

    def _reach(self, request):
        return {j for j, km in enumerate(self._km[request]) if km <= self._demand.range_km[request]}

    def _within_reach(self, request, sent):
        """The stations at which one more battery would serve it, if EVs that were sent now moved on."""
        stations = self._reach(request)
        if not self._knows_reach:
            # All that is sure to be known is its first choice, which could be any of these.
            return stations if len(stations) == 1 else set()
        movable = [(j, self._reach(other)) for other, j in sent.items() if not self._unreliable[other]]
        while further := set().union(*(reach for j, reach in movable if j in stations)) - stations:
            stations |= further
        return stations

    def _carries(self, decision, swaps):
        """`swaps` is by station. The paper's rule charges every battery. Under any other a swap needs no power."""
        if not self._scenario.has_grid:
            return True
        scenario, load_mw = self._scenario, np.array(decision["load_mw"])
        for station, count in swaps.items() if self._papers_rule else ():
            charging = min(
                scenario.batteries[station] - decision["available"][station], scenario.chargers[station]
            )
            load_mw[station] = self._config.fleet.charge_kw / 1000 * (charging + count)
        conditions = scenario.conditions(decision["interval"] * scenario.interval_s)
        if self._unbalanced:
            return self._holds_on_every_phase(conditions, load_mw)
        return any(self._holds(conditions, load_mw, effort) for effort in (0, 0.3, 1))

    def _holds_on_every_phase(self, conditions, load_mw):
        """It must hold with any of the stations switched off. An allowance leaves little room for a margin."""
        feeder, circuit = self._scenario.feeder, self._held_circuit(conditions.load_scale, conditions.pv_scale)
        for corner_mw in product(*({mw, 0.0} for mw in load_mw.tolist())):
            if (state := circuit.solve(np.array(corner_mw))) is None:
                return False
            if broken_limits(feeder, circuit, state, -_PHASE_MARGIN, -_MARGIN_SHARE * abs(state.supplied_mva)):
                return False
        return True

    def _holds(self, conditions, load_mw, effort):
        """With every local generator at this share of its rating."""
        feeder, circuit = self._scenario.feeder, self._circuit
        drawn = np.array([conditions.load_scale * complex(bus.load_mw, bus.load_mvar) for bus in feeder.buses])
        drawn -= [1j * bus.capacitor_mvar for bus in feeder.buses]
        np.add.at(drawn, self._scenario.station_bus, load_mw)
        substations = {}
        for unit in feeder.generators:
            if (bus := feeder.index[str(unit.bus)]) in circuit.roots and not unit.solar:
                substations[bus] = unit
            else:
                drawn[bus] -= effort * complex(
                    unit.p_max_mw * (conditions.pv_scale if unit.solar else 1), unit.q_max_mvar
                )
        if (state := circuit.solve(drawn)) is None:
            return False
        for bus, supplied in zip(circuit.roots, state.supplied_mva, strict=True):
            unit, grown = substations[bus], supplied * (1 + _MARGIN_SHARE)
            if not (unit.p_min_mw < grown.real < unit.p_max_mw and unit.q_min_mvar < grown.imag < unit.q_max_mvar):
                return False
        voltages = zip(feeder.buses, state.voltage_pu, strict=True)
        lines = zip(feeder.lines, state.line_mva, strict=True)
        return all(bus.v_min_pu + _MARGIN_PU < pu < bus.v_max_pu - _MARGIN_PU for bus, pu in voltages) and all(
            mva * (1 + _MARGIN_SHARE) < line.limit_mva for line, mva in lines
        )
