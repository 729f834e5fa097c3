"""A rolling-horizon simulation: the engine, with a coordinator, EVs and a utility in the loop.

`run` goes through a whole scenario. A caller that wants to act between intervals steps it instead:

    simulation.start(log)
    while not simulation.done:
        opening = simulation.open()
        simulation.commit(opening, simulation.decide(opening))
    simulation.finish()

These calls block, and need no event loop. Each runs its part on trio's virtual clock, from where the last ended.
"""

from collections.abc import Awaitable, Callable, Iterator
from itertools import chain, pairwise
from math import ceil, floor
from typing import Any, TypeVar

import numpy as np
import trio

from online.arrays import Floats, Ints
from online.operator.at_once.coordinator import AtOnceCoordinator
from online.operator.coordinator import Coordinator
from online.operator.decision import Decision, Opening
from online.operator.methods import load_method
from online.operator.session import Needs
from online.protocol.clock import now_s, on_virtual_clock
from online.protocol.messages import StationReport
from online.utility.grid import Conditions
from scenarios.parties import build_at_once, build_coordinator, build_policy, build_utility
from scenarios.scenario import Scenario
from sim.engine import Engine
from sim.records import events
from sim.records.log import EventLog
from sim.records.tape import Recorder
from sim.world.channel import Channel, FaultyChannel
from sim.world.evs import ArrivingEvs, SimulatedEvs
from sim.world.faults import falls_silent_s, in_service, with_solver_faults
from sim.world.links import Radio, UtilityLine

T = TypeVar("T")
Progress = Callable[[int, int], None]
"""It is called with the steps that are done, and about how many there will be."""

_LONGEST_IDLE = 10_000
"""The most intervals in one `idle` event, which keeps a line of the log short."""


class Simulation:
    """Building one checks the scenario as far as that can be done without running it, and writes nothing."""

    def __init__(self, scenario: Scenario, channel: Channel | None = None) -> None:
        method = load_method(scenario.config.scheduler.method)
        self._scenario, self._needs = scenario, Needs.of(method)
        utility = build_utility(scenario) if scenario.has_grid else None
        self._engine = Engine(
            scenario, utility.grid if utility else None, lambda request: self._evs.delivered_s(request)
        )
        self._tape = Recorder(channel or FaultyChannel(scenario))
        self._radio = Radio(self._tape)
        self._line, policy = UtilityLine(utility, scenario.config.faults), build_policy(scenario)
        hear, disclose = self._engine.world.hear, self._needs.positions
        self._evs: SimulatedEvs
        self._coordinator: Coordinator
        if scenario.answers_at_once:
            self._evs = ArrivingEvs(scenario, self._radio, hear, self._admit, disclose=disclose)
            self._coordinator = build_at_once(scenario, policy, method, self._evs, self._line, self._poll)
        else:
            self._evs = SimulatedEvs(scenario, self._radio, hear, disclose=disclose)
            self._coordinator = build_coordinator(scenario, policy, method, self._evs, self._line)
        self._charging = self._coordinator.charging
        self._now_s, self._gone = 0.0, list[int]()

    def run(
        self,
        log: EventLog,
        progress: Progress | None = None,
        recorded: Iterator[Decision] | None = None,
        *,
        stop_after: int | None = None,
    ) -> None:
        """Run to the end, or for `stop_after` intervals. A resumed run reuses its `recorded` decisions."""
        scenario, engine, known = self._scenario, self._engine, pairwise(chain(recorded or (), [None]))
        expected = scenario.intervals or ceil(scenario.demand.time_s.max(initial=0) / scenario.interval_s) + 1
        self.start(log)
        while not self.done and (stop_after is None or engine.interval < stop_after):
            if (idle := self._idle_intervals()) > 1:
                self._skip(idle)
            else:
                opening = self.open()
                decision, following = next(known, (None, None)) if log.catching_up else (None, None)
                if decision is None:
                    decision = self.decide(opening)
                elif following is None:
                    self.decide(opening)  # Its late replies are counted in the next interval.
                else:
                    self._solving("decide", self._coordinator.prepare, opening)  # A plan learns for later.
                self.commit(opening, decision)
            if progress:
                progress(engine.interval, max(expected, engine.interval))
        if stop_after is None:
            self.finish()
        if progress and engine.interval < expected:
            progress(engine.interval, engine.interval)

    def start(self, log: EventLog) -> None:
        self._engine.start(log, self._opens_s(0), sees_positions=self._needs.positions)

    @property
    def done(self) -> bool:
        """Whether the last interval is over: that of `time.intervals`, or else the last that a request needs."""
        k, intervals = self._engine.interval, self._scenario.intervals
        return k >= intervals if intervals else k > 0 and not self._has_requests_left()

    def open(self) -> Opening:
        """Open the next interval, with the requests that have reached the operator by then."""
        return self._await(self._open, self._engine.interval)

    def decide(self, opening: Opening) -> Decision:
        """Let the scenario's method negotiate the interval."""
        return self._solving("decide", self._coordinator.decide, opening)

    def commit(self, opening: Opening, decision: Decision) -> None:
        """Carry out a decision, and run the world to the next opening."""
        radio, ignored = self._radio, self._coordinator.ledger.ignored
        self._engine.apply(decision, self._observed(opening, decision))
        self._solving("answer", self._commit, opening, decision)
        counts = {**radio.counts, **{f"ignored_{why}": n for why, n in ignored.items() if n}}
        radio.counts.clear()
        ignored.clear()
        self._gone = self._engine.advance(
            self._opens_s(opening.interval + 1), {"counts": counts, **self._tape.cut()}
        )

    def finish(self) -> None:
        self._engine.finish(self._silent_s)

    def _await(self, step: Callable[..., Awaitable[T]], *arguments: object) -> T:
        async def timed() -> T:
            result = await step(*arguments)
            self._now_s = trio.current_time()
            return result

        return on_virtual_clock(timed, self._now_s)

    def _solving(self, name: str, step: Callable[..., Awaitable[T]], *arguments: object) -> T:
        """Take a step in which the scenario's faults may strike the solvers."""
        config, k = self._scenario.config, self._engine.interval
        return self._await(lambda: with_solver_faults(config, lambda: step(*arguments), name, k))

    async def _open(self, k: int) -> Opening:
        await trio.sleep_until(self._opens_s(k))
        gone, self._gone = np.array(self._gone, np.int64), []
        if isinstance(self._evs, ArrivingEvs):
            self._evs.closes_s = self._opens_s(k + 1)
            self._evs.begin(k, gone)
        else:
            new, silent_s = self._admit(None)
            self._evs.begin(k, gone)
            self._evs.add(new, self._scenario.demand.time_s[new], silent_s)
            self._evs.ask(now_s())
        return self._coordinator.open(k, k * self._scenario.interval_s, self._engine.world.report())

    async def _commit(self, opening: Opening, decision: Decision) -> None:
        await trio.sleep_until(decision.committed_s)
        coordinator, until_s = self._coordinator, self._opens_s(opening.interval + 1)
        coordinator.commit(opening, decision)
        if not isinstance(coordinator, AtOnceCoordinator):
            await coordinator.confirm(until_s)
            return
        self._polled_s = self._opens_s(opening.interval)
        while answered := await coordinator.answer(until_s):
            named = self._evs.named(answered[1].request[answered[1].station >= 0])
            self._engine.answer(answered[1], events.observed_fields(self._polled_s, *answered, named, []))
            coordinator.commit_answer(*answered)

    def _admit(self, until_s: float | None) -> tuple[Ints, Floats]:
        new = self._engine.admit(self._silent_s, until_s)
        return new, self._silent_s(new)

    def _poll(self) -> tuple[StationReport, None]:
        self._polled_s = now_s()
        self._engine.world.run(self._polled_s)
        return self._engine.world.report(), None

    def _opens_s(self, k: int) -> float:
        return round(k * self._scenario.interval_s + self._scenario.gather_s, 3)

    def _silent_s(self, request: Ints) -> Floats:
        scenario = self._scenario
        start_s = (
            scenario.demand.time_s[request] if scenario.answers_at_once else self._opens_s(self._engine.interval)
        )
        return falls_silent_s(scenario.config, request, start_s)

    def _has_requests_left(self) -> bool:
        return self._engine.admitted < len(self._scenario.demand) or bool(self._engine.world.journeys)

    def _observed(self, opening: Opening, decision: Decision) -> dict[str, Any]:
        approved_mw = [load for time_s, load in self._line.approved if time_s == opening.time_s]
        self._line.approved.clear()
        named = self._evs.named(decision.request[decision.station >= 0])
        return events.observed_fields(self._opens_s(opening.interval), opening, decision, named, approved_mw)

    def _idle_intervals(self) -> int:
        """How many intervals from this one have no EV, no charging, and no outage that begins or ends."""
        scenario, engine, faults = self._scenario, self._engine, self._scenario.config.faults
        if (
            engine.world.journeys
            or engine.admitted < engine.world.asked
            or self._coordinator.ledger.reserved().any()
        ):
            return 0
        k, now_s = engine.interval, self._opens_s(engine.interval)
        batteries = np.array([(site.full, len(site.lacking_kwh)) for site in engine.world.sites]).T
        full, depleted = batteries * in_service(scenario, now_s)
        if (depleted * scenario.chargers).any() or not self._charging.resting(full):
            return 0
        outages = (*faults.station_outages, *faults.utility_outages)
        next_s = [60 * edge for o in outages for edge in (o.from_min, o.until_min) if 60 * edge > now_s]
        next_s += scenario.demand.time_s[engine.admitted : engine.admitted + 1].tolist()
        ends = [floor((at_s - scenario.gather_s) / scenario.interval_s) for at_s in next_s]
        if scenario.intervals or not self._has_requests_left():
            ends.append(scenario.intervals or k)
        return min(*ends, k + _LONGEST_IDLE) - k

    def _skip(self, intervals: int) -> None:
        """Record idle intervals as one event. The coordinator runs once for each state of the grid in them."""
        scenario, first, zero = self._scenario, self._engine.interval, np.zeros(len(self._scenario.stations))
        nobody = zero.astype(np.int64)
        known: dict[tuple[Conditions, int], int] = {}
        prices_vary = scenario.tariff is not None and not scenario.tariff.is_flat
        states: list[dict[str, Any]] = []
        order = []
        for k in range(first, first + intervals):
            if (state := (scenario.conditions(k * scenario.interval_s), k * prices_vary)) not in known:
                known[state] = len(states)
                opening, decision = self._await(self._idle_interval, k)
                grid = self._engine.meter(k, decision.load_mw, zero)
                states.append({**events.decision_event(decision), **self._observed(opening, decision), **grid})
            else:
                self._charging.observe(k * scenario.interval_s, nobody, nobody)
            order.append(known[state])
        self._engine.skip(states, order, self._opens_s(first + intervals))

    async def _idle_interval(self, k: int) -> tuple[Opening, Decision]:
        await trio.sleep_until(self._opens_s(k))
        opening = self._coordinator.open(k, k * self._scenario.interval_s, self._engine.world.report())
        decision = await self._coordinator.decide(opening)
        self._coordinator.commit(opening, decision)
        return opening, decision
