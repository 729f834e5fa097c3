"""The engine: it moves the world through one interval after another, and writes what happens to the event log.

It makes no decision and has no loop. Whoever has the decisions steps it:

    engine.start(log, ...)
    for each interval:
        engine.admit(...)      # the requests made since the last opening
        engine.apply(...)      # the coordinator's decision
        engine.answer(...)     # any number of times, if requests are answered at once
        engine.advance(...)    # drive, swap and charge until the next opening
    engine.finish(...)

`sim.simulation` does so with a coordinator in the loop, and `sim.live.log_builder` with a live run's journal.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.convex.outcome import SolverFailure
from online.operator.decision import Decision
from online.utility.grid import GridModel
from scenarios.scenario import Scenario
from sim.records import events
from sim.records.log import EventLog
from sim.valuation import stock_value
from sim.world.faults import never_comes
from sim.world.world import Journey, World

Times = Callable[[Ints], Floats]
"""It gives a time for each of some requests, which is infinite for never."""


class Engine:
    """`delivered_s` says when requests first reached the operator, which decides why one went unserved.

    `was_busy` says which requests a live operator refused. Without it, the world works that out.
    """

    def __init__(
        self,
        scenario: Scenario,
        grid: GridModel | None,
        delivered_s: Times,
        was_busy: Callable[[Ints], Bools] | None = None,
    ) -> None:
        self.world = World(scenario)
        self.interval = 0
        """The number of the interval that is open, or that opens next."""
        self.admitted = 0
        """How many requests are in the log."""
        self._scenario, self._grid, self._delivered_s = scenario, grid, delivered_s
        self._was_busy = was_busy
        self._postponed: list[Journey] = []
        self._periods: tuple[Floats, Floats] | None = None
        """With a tariff: when each metered part of the open interval begins, and its prices."""

    def start(self, log: EventLog, opens_s: float, *, sees_positions: bool, **more: Any) -> None:
        """Begin the log, with `more` fields in its first event, and run the world to the first opening."""
        self.log, scenario = log, self._scenario
        start = events.start_event(scenario, self.world.stored_kwh, sees_positions=sees_positions)
        start["station_stored_kwh"] = self.world.station_stored_kwh
        try:
            start["stock_value"] = vars(stock_value(scenario, self._grid))
        except SolverFailure as failure:  # The run can go on, but has no net cost.
            start |= {"stock_value": None, "failure": str(failure)}
        log("start", **start, **more)
        self.world.run(opens_s)

    def admit(self, silent_s: Times, until_s: float | None = None) -> Ints:
        """Take in the requests made since the last call, whose EVs vanish at `silent_s`, and return them.

        A request whose vehicle has another one open ends as `busy`, and is not returned.
        `until_s` is the time now, if that is later than the world has been run.
        """
        asked = (
            self.world.asked
            if until_s is None
            else np.searchsorted(self._scenario.demand.time_s, until_s, "right")
        )
        new, self.admitted = np.arange(self.admitted, asked), max(self.admitted, int(asked))
        self.world.admit(new, never_comes(self._scenario.config, new), silent_s(new))
        if len(new):
            self.log("requests", **events.requests_event(self._scenario.demand, new))
        busy = self._was_busy(new) if self._was_busy else self.world.finds_busy(new, until_s or 0.0)
        self.world.refuse_busy(new[busy])
        return new[~busy]

    def apply(self, decision: Decision, observed: dict[str, Any], in_effect: Decision | None = None) -> None:
        """Log a decision with what the other parties `observed`. The world follows the part `in_effect`."""
        self.log("decision", **events.decision_event(decision), **observed)
        self.world.apply(in_effect or decision)
        self._load_mw, scenario, self._periods = decision.load_mw, self._scenario, None
        from_s = self.interval * scenario.interval_s
        if scenario.tariff is not None:
            self._periods = scenario.tariff.periods(from_s, from_s + scenario.interval_s)
        # An interval's energy is that from its opening to the next, so the meter's periods lag as the openings do.
        lag_s = min(scenario.gather_s, self.world.env.now - from_s)
        self.world.start_metering([] if self._periods is None else (self._periods[0][1:] + lag_s).tolist())

    def answer(self, decision: Decision, observed: dict[str, Any], in_effect: Decision | None = None) -> None:
        """As `apply`, for a decision that is made between two openings and leaves the loads as they are."""
        self.log("answer", **events.answer_event(decision, observed))
        self.world.answer(in_effect or decision)

    def advance(self, opens_s: float, messages: dict[str, Any], lapses_s: float | None = None) -> list[int]:
        """Run the world to the next opening, close the interval in the log, and return the requests that ended.

        In a live run the loads lapse at the interval's end, `lapses_s`, however late the next one opens.
        """
        world, k = self.world, self.interval
        if lapses_s is not None:
            world.stop_charging(lapses_s)
        world.run(opens_s)
        if self._scenario.answers_at_once:
            world.considered = self.admitted
        self.log("messages", interval=k, **messages)

        ended, self._postponed = self._postponed, []
        for journey in world.outcomes(self._delivered_s):
            # An EV that gave up between the interval's end and a late opening belongs to the next interval.
            late = journey.arrived_s is None and (lapses_s or opens_s) < world.gives_up_s(journey) < opens_s
            (self._postponed if late else ended).append(journey)
        self._log_outcomes(ended)

        parts_kwh = world.metered_kwh()
        fields = {} if self.log.catching_up else self.meter(k, self._load_mw, parts_kwh.sum(axis=0))
        if self._periods is not None:
            fields["meter"] = {"from_s": self._periods[0], "kwh": parts_kwh, "price_per_kwh": self._periods[1]}
        self.log("interval", interval=k, **fields, **world.census())
        self.interval += 1
        return [journey.request for journey in ended]

    def skip(self, states: list[dict[str, Any]], order: list[int], opens_s: float) -> None:
        """Log a stretch of intervals in which nothing happens, each of which is one of the `states`."""
        self.log("idle", first=self.interval, states=states, state=order)
        self.interval += len(order)
        # A station that has gone out of service must not go on charging under its earlier load.
        self.world.limit(states[order[-1]]["load_mw"])
        self.world.run(opens_s)

    def finish(self, silent_s: Times) -> None:
        """End the run. EVs on their way still get their swap, but nothing more is committed or charged."""
        self.world.stop_charging(self.world.env.now)
        self.world.env.run()
        self.admit(silent_s)
        self._log_outcomes(self._postponed + self.world.outcomes(self._delivered_s, last=True))
        self.log("end", intervals=self.interval, **self.world.census())

    def meter(self, interval: int, load_mw: Floats, energy_kwh: Floats) -> dict[str, Any]:
        """An interval's mean prices and the grid's fields, from the committed load and the energy really drawn."""
        fields, tariff = self._grid_fields(interval, load_mw, energy_kwh), self._scenario.tariff
        if tariff is not None:
            from_s = interval * self._scenario.interval_s
            fields["price_per_kwh"] = tariff.price_per_kwh(from_s, from_s + self._scenario.interval_s)
        return fields

    def _grid_fields(self, interval: int, load_mw: Floats, energy_kwh: Floats) -> dict[str, Any]:
        grid, hours = self._grid, self._scenario.interval_s / 3600
        if grid is None:
            return {**events.NO_POWER_FLOW, "energy_kwh": energy_kwh}
        conditions = self._scenario.conditions(interval * self._scenario.interval_s)
        loads_mw = (load_mw, (energy_kwh / hours / 1000).round(9), np.zeros(len(load_mw)))
        committed, metered, background = flows = [grid.operate(conditions, each) for each in loads_mw]
        broken_alone = [[breach.kind, breach.text] for breach in background.background_breaches]
        return {
            "generation_cost": committed.cost_per_h * hours,
            "metered_cost": metered.cost_per_h * hours,
            **events.power_flow_fields(committed),
            "background_cost": background.cost_per_h * hours,
            "energy_kwh": energy_kwh,
            "flow_failure": next((flow.failure for flow in flows if flow.failure), None),
            **({"background_breaches": broken_alone} if broken_alone else {}),
        }

    def _log_outcomes(self, ended: Sequence[Journey]) -> None:
        if ended:
            self.log("outcomes", **events.outcomes_event(ended))
