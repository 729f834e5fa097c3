"""The rolling horizon: one trio task takes the SimPy world and the coordinator through each interval in turn."""

from collections.abc import Callable, Iterator
from math import ceil, floor
from typing import Any

import numpy as np
import trio

from online.arrays import Floats, Ints
from online.coordinator import Coordinator, Opening
from online.decision import Decision
from online.grid.feeder import Conditions
from online.messages import Verify
from online.methods import load_method
from sim.parties import build_charging, build_policy, build_utility, gather_s
from sim.records import events
from sim.records.log import EventLog
from sim.records.tape import Recorder
from sim.scenario.load import Scenario
from sim.world.fates import Fates, FaultModel
from sim.world.faults import falls_silent_s, never_comes
from sim.world.fleet import Fleet
from sim.world.network import Radio, UtilityLine
from sim.world.virtual import on_virtual_clock
from sim.world.world import World

Progress = Callable[[int, int], None]
"""Told how many steps are done, and of about how many."""

_IDLE_STRETCH = 10_000


class Simulation:
    """Building one checks the scenario as far as it can be without running it, and writes nothing."""

    def __init__(self, scenario: Scenario, fates: Fates | None = None) -> None:
        self._scenario = scenario
        method = load_method(scenario.config.scheduler.method)
        self._sees_positions = bool(getattr(method, "sees_positions", False))
        self._opf, self._utility = build_utility(scenario)
        self._world = World(scenario)
        self._tape = Recorder(fates or FaultModel(scenario))
        self._radio = Radio(self._tape)
        self._fleet = Fleet(scenario, self._radio, self._world.hear, disclose=self._sees_positions)
        self._line = UtilityLine(self._utility, scenario.config.faults)
        policy, charging = build_policy(scenario), build_charging(scenario)
        self._coordinator = Coordinator(policy, method, charging, self._fleet, self._line)
        self._admitted = 0
        self._gone: list[int] = []

    def run(
        self, log: EventLog, progress: Progress | None = None, recorded: Iterator[Decision] | None = None
    ) -> None:
        """While the log is catching up, `recorded` decisions save negotiating them again."""
        self._log, self._recorded = log, recorded
        on_virtual_clock(lambda: self._main(progress))

    async def _main(self, progress: Progress | None) -> None:
        scenario, world = self._scenario, self._world
        expected = scenario.intervals or ceil(scenario.demand.time_s.max(initial=0) / scenario.interval_s) + 1
        self._log("start", **events.start_event(scenario, self._stored_kwh(), sees_positions=self._sees_positions))
        k = 0
        while k == 0 or (k < scenario.intervals if scenario.intervals else self._unfinished()):
            world.run(self._opens_s(k))
            if (idle := self._idle_intervals(k)) > 1:
                self._skip(k, idle)
                k += idle
            else:
                await self._interval(k)
                k += 1
            if progress:
                progress(k, max(expected, k))
        self._finish(k)

    def _opens_s(self, k: int) -> float:
        return round(k * self._scenario.interval_s + gather_s(self._scenario), 3)

    def _unfinished(self) -> bool:
        return self._admitted < len(self._scenario.demand) or bool(self._world.journeys)

    async def _interval(self, k: int) -> None:
        scenario, world, coordinator = self._scenario, self._world, self._coordinator
        await trio.sleep_until(self._opens_s(k))
        new, silent_s = self._admit(k)
        self._fleet.begin(k, np.array(self._gone, np.int64), new, scenario.demand.time_s[new], silent_s)
        self._gone.clear()
        self._fleet.ask()
        opening = coordinator.open(k, k * scenario.interval_s, world.report())
        decision = await self._decide(opening)
        self._log("decision", **events.decision_event(decision), **self._evidence(opening, decision))
        world.apply(decision)
        coordinator.commit(opening, decision)
        await coordinator.confirm(self._opens_s(k + 1))

        drawn_kwh = self._drawn_kwh()
        world.run(self._opens_s(k + 1))
        ignored = {f"ignored_{why}": n for why, n in coordinator.ledger.ignored.items() if n}
        self._log("messages", interval=k, counts={**self._radio.counts, **ignored}, **self._tape.cut())
        self._radio.counts.clear()
        coordinator.ledger.ignored.clear()
        self._record_outcomes()
        energy_kwh = self._drawn_kwh() - drawn_kwh
        self._log(
            "interval",
            interval=k,
            **({} if self._log.catching_up else self._grid(opening.time_s, decision.load_mw, energy_kwh)),
            **self._census(),
        )

    async def _decide(self, opening: Opening) -> Decision:
        if self._recorded is None or not self._log.catching_up:
            return await self._coordinator.decide(opening)
        await self._coordinator.prepare(opening)  # a plan carries what it learns into later intervals
        decision = next(self._recorded)
        await trio.sleep_until(decision.committed_s)
        return decision

    def _admit(self, k: int) -> tuple[Ints, Floats]:
        """Bring in the requests made since the last interval, and say when each EV falls silent."""
        scenario, new = self._scenario, np.arange(self._admitted, self._world.asked)
        self._admitted = self._world.asked
        silent_s = falls_silent_s(scenario.config, new, self._opens_s(k))
        self._world.admit(new, never_comes(scenario.config, new), silent_s)
        if len(new):
            self._log("requests", **events.requests_event(scenario.demand, new))
        return new, silent_s

    def _evidence(self, opening: Opening, decision: Decision) -> dict[str, Any]:
        """What the stations, the EVs and the utility saw, for an audit that need not trust the coordinator."""
        approved = [load for time_s, load in self._line.approved if time_s == opening.time_s]
        self._line.approved.clear()
        return {
            "opened_s": self._opens_s(opening.interval),
            "full": opening.report.full,
            "in_service": opening.report.in_service,
            "arrived": opening.report.arrived,
            "released": opening.released,
            "named": self._fleet.named(decision.request[decision.station >= 0]),
            "approved_mw": min(approved, key=lambda load: np.abs(load - decision.load_mw).max(), default=None),
        }

    def _grid(self, time_s: float, load_mw: Floats, energy_kwh: Floats) -> dict[str, Any]:
        conditions, hours = self._scenario.conditions(time_s), self._scenario.interval_s / 3600
        dispatch = self._opf.operate(conditions, load_mw)
        metered = self._opf.operate(conditions, (energy_kwh / hours / 1000).round(9))
        return {**events.grid_state(dispatch, metered, hours), "energy_kwh": energy_kwh}

    def _census(self) -> dict[str, Any]:
        sites = self._world.sites
        return {
            "full": [site.full for site in sites],
            "set_aside": [site.set_aside for site in sites],
            "depleted": [len(site.lacking_kwh) for site in sites],
            "stored_kwh": self._stored_kwh(),
        }

    def _stored_kwh(self) -> float:
        return sum(site.stored_kwh for site in self._world.sites)

    def _drawn_kwh(self) -> Floats:
        return np.array([site.drawn_kwh for site in self._world.sites])

    def _record_outcomes(self, *, last: bool = False) -> None:
        if ended := self._world.outcomes(self._fleet.delivered_s, last=last):
            self._gone += [journey.request for journey in ended]
            self._log("outcomes", **events.outcomes_event(ended))

    def _idle_intervals(self, k: int) -> int:
        """How many intervals from this one have nothing in them: no EV, no charging and no outage."""
        scenario, world, faults = self._scenario, self._world, self._scenario.config.faults
        busy = world.journeys or self._admitted < world.asked or self._coordinator.ledger.reserved().any()
        if busy or any(site.lacking_kwh for site in world.sites):
            return 0
        now_s, next_s = self._opens_s(k), scenario.demand.time_s[self._admitted : self._admitted + 1].tolist()
        next_s += [
            60 * o.from_min for o in (*faults.station_outages, *faults.utility_outages) if 60 * o.until_min > now_s
        ]
        ends = [floor((at_s - gather_s(scenario)) / scenario.interval_s) for at_s in next_s]
        if scenario.intervals or not self._unfinished():
            ends.append(scenario.intervals or k)
        return min(*ends, k + _IDLE_STRETCH) - k

    def _skip(self, first: int, intervals: int) -> None:
        """Record a stretch of idle intervals as one event, with one OPF for each state of the grid in it."""
        scenario, none = self._scenario, np.zeros(len(self._scenario.stations))
        known: dict[Conditions, int] = {}
        states: list[dict[str, Any]] = []
        order = []
        for time_s in (k * scenario.interval_s for k in range(first, first + intervals)):
            if (conditions := scenario.conditions(time_s)) not in known:
                known[conditions] = len(states)
                verdict, nobody = self._utility.answer(Verify(time_s, none)), np.zeros(0, np.int64)
                decision = Decision(
                    *(first, time_s, time_s, time_s, nobody, nobody, nobody, scenario.batteries, none),
                    *(verdict.feasible, 0.0, None, False),
                    gap_bound=0.0 if verdict.feasible else None,
                )
                price = (
                    None if verdict.marginal is None else verdict.marginal * scenario.config.fleet.charge_kw / 1000
                )
                states.append(
                    {**events.decision_event(decision), "price": price, **self._grid(time_s, none, none)}
                )
            order.append(known[conditions])
        self._coordinator.load_mw = none
        self._log("idle", first=first, states=states, state=order)

    def _finish(self, k: int) -> None:
        """EVs on their way still get their swap, but nothing more is committed or charged."""
        for site in self._world.sites:
            site.limit(0)
        self._world.env.run()
        self._admit(k)
        self._record_outcomes(last=True)
        self._log("end", intervals=k, **self._census())
