"""The rolling horizon: one trio task takes the SimPy world and the coordinator through each interval in turn."""

from collections.abc import Callable, Iterator
from itertools import chain, pairwise
from math import ceil, floor
from typing import Any

import numpy as np
import trio

from online.arrays import Floats, Ints
from online.operator.coordinator import Coordinator
from online.operator.decision import Decision, Opening
from online.operator.methods import load_method
from online.operator.session import Needs
from online.protocol.clock import on_virtual_clock
from online.utility.grid import Conditions
from scenarios.parties import build_charging, build_policy, build_utility
from scenarios.scenario import Scenario
from sim.records import events
from sim.records.log import EventLog
from sim.records.tape import Recorder
from sim.valuation import stored_value_per_kwh
from sim.world.channel import Channel, FaultyChannel
from sim.world.evs import SimulatedEvs
from sim.world.faults import falls_silent_s, in_service, never_comes
from sim.world.links import Radio, UtilityLine
from sim.world.world import World

Progress = Callable[[int, int], None]
"""Told how many steps are done, and of about how many."""

_IDLE_STRETCH = 10_000


class Simulation:
    """Building one checks the scenario as far as it can be without running it, and writes nothing."""

    def __init__(self, scenario: Scenario, fates: Channel | None = None) -> None:
        self._scenario = scenario
        method = load_method(scenario.config.scheduler.method)
        self._sees_positions = bool(getattr(method, "sees_positions", False))
        self._utility = build_utility(scenario)
        self._opf = self._utility.grid
        self._world = World(scenario)
        self._tape = Recorder(fates or FaultyChannel(scenario))
        self._radio = Radio(self._tape)
        self._fleet = SimulatedEvs(scenario, self._radio, self._world.hear, disclose=self._sees_positions)
        self._line = UtilityLine(self._utility, scenario.config.faults)
        self._charging = build_charging(scenario, Needs.of(method))
        self._coordinator = Coordinator(build_policy(scenario), method, self._charging, self._fleet, self._line)
        self._admitted = 0
        self._gone: list[int] = []

    def run(
        self,
        log: EventLog,
        progress: Progress | None = None,
        recorded: Iterator[Decision] | None = None,
        *,
        stop_after: int | None = None,
    ) -> None:
        """While the log is catching up, `recorded` decisions save negotiating them again."""
        self._log, self._recorded = log, pairwise(chain(recorded or (), [None]))
        on_virtual_clock(lambda: self._main(progress, stop_after))

    async def _main(self, progress: Progress | None, stop_after: int | None) -> None:
        scenario, world = self._scenario, self._world
        expected = scenario.intervals or ceil(scenario.demand.time_s.max(initial=0) / scenario.interval_s) + 1
        start = events.start_event(scenario, world.stored_kwh, sees_positions=self._sees_positions)
        self._log("start", **start, stored_value_per_kwh=stored_value_per_kwh(scenario, self._opf))
        k = 0
        while k == 0 or (k < scenario.intervals if scenario.intervals else self._unfinished()):
            if stop_after is not None and k >= stop_after:
                return
            world.run(self._opens_s(k))
            if (idle := self._idle_intervals(k)) > 1:
                await self._skip(k, idle)
                k += idle
            else:
                await self._interval(k)
                k += 1
            if progress:
                progress(k, max(expected, k))
        if stop_after is None:
            self._finish(k)
        if progress and k < expected:
            progress(k, k)

    def _opens_s(self, k: int) -> float:
        return round(k * self._scenario.interval_s + self._scenario.gather_s, 3)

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
            **self._world.census(),
        )

    async def _decide(self, opening: Opening) -> Decision:
        decision, following = next(self._recorded, (None, None)) if self._log.catching_up else (None, None)
        if decision is None:
            return await self._coordinator.decide(opening)
        if following is None:
            await self._coordinator.decide(opening)  # for its late replies, which the next interval counts
        else:
            await self._coordinator.prepare(opening)  # a plan carries what it learns into later intervals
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
        return events.grid_event(self._opf, self._scenario, time_s, load_mw, energy_kwh)

    def _drawn_kwh(self) -> Floats:
        return np.array([site.drawn_kwh for site in self._world.sites])

    def _record_outcomes(self, *, last: bool = False) -> None:
        if ended := self._world.outcomes(self._fleet.delivered_s, last=last):
            self._gone += [journey.request for journey in ended]
            self._log("outcomes", **events.outcomes_event(ended))

    def _idle_intervals(self, k: int) -> int:
        """How many intervals from this one have no EV, no charging, and no outage that begins or ends."""
        scenario, world, faults = self._scenario, self._world, self._scenario.config.faults
        if world.journeys or self._admitted < world.asked or self._coordinator.ledger.reserved().any():
            return 0
        now_s = self._opens_s(k)
        batteries = np.array([(site.full, len(site.lacking_kwh)) for site in world.sites]).T
        full, depleted = batteries * in_service(scenario, now_s)
        if (depleted * scenario.chargers).any() or not self._charging.resting(full):
            return 0
        outages = (*faults.station_outages, *faults.utility_outages)
        next_s = [60 * edge for o in outages for edge in (o.from_min, o.until_min) if 60 * edge > now_s]
        next_s += scenario.demand.time_s[self._admitted : self._admitted + 1].tolist()
        ends = [floor((at_s - scenario.gather_s) / scenario.interval_s) for at_s in next_s]
        if scenario.intervals or not self._unfinished():
            ends.append(scenario.intervals or k)
        return min(*ends, k + _IDLE_STRETCH) - k

    async def _skip(self, first: int, intervals: int) -> None:
        """Record idle intervals as one event. The coordinator is run once for each state of the grid in them."""
        scenario, coordinator = self._scenario, self._coordinator
        known: dict[Conditions, int] = {}
        states: list[dict[str, Any]] = []
        order, nobody = [], np.zeros(len(scenario.stations), np.int64)
        for k in range(first, first + intervals):
            if (conditions := scenario.conditions(k * scenario.interval_s)) not in known:
                known[conditions] = len(states)
                await trio.sleep_until(self._opens_s(k))
                opening = coordinator.open(k, k * scenario.interval_s, self._world.report())
                decision = await coordinator.decide(opening)
                coordinator.commit(opening, decision)
                grid = self._grid(opening.time_s, decision.load_mw, np.zeros(len(scenario.stations)))
                states.append({**events.decision_event(decision), **self._evidence(opening, decision), **grid})
            else:
                self._charging.observe(k * scenario.interval_s, nobody, nobody)
            order.append(known[conditions])
        self._log("idle", first=first, states=states, state=order)

    def _finish(self, k: int) -> None:
        """EVs on their way still get their swap, but nothing more is committed or charged."""
        for site in self._world.sites:
            site.limit(0)
        self._world.env.run()
        self._admit(k)
        self._record_outcomes(last=True)
        self._log("end", intervals=k, **self._world.census())
