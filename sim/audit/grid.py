"""Check that each verified load keeps the feeder within its limits. Each kind of feeder has a subclass."""

from abc import ABC, abstractmethod

import numpy as np

from online.utility.grid import Conditions
from scenarios.scenario import Scenario
from sim.audit.findings import Findings
from sim.audit.inputs import idle_states
from sim.records.log import Event

SLACK = 1e-5
"""The tolerance in p.u. of voltage, or as a share of a power limit: above a solver's error, below a meter's."""
ROUNDING_PU = 1e-4
COLLAPSE = "the voltage collapses"
OTHER_VOLTAGES = "the recorded voltages are not those of its load and its dispatch"


class GridChecker(ABC):
    def __init__(self, scenario: Scenario, found: Findings) -> None:
        self.power_flows = 0
        self._scenario, self._found = scenario, found
        self._nearest = scenario.config.scheduler.method == "nearest"
        self._decision: Event | None = None

    def on_decision(self, decision: Event) -> None:
        self._decision = decision

    def on_interval(self, event: Event) -> None:
        decision, self._decision = self._decision, None
        if decision is None:
            return
        unknown = np.isnan(np.array(event["voltage_pu"], float)).all()
        if event.get("flow_failure") and unknown and not event["breaches"]:
            self._found.note("the solver failed on the power flow of some intervals, so those are not checked")
        else:
            self._check_state(event["interval"], decision, event)

    def on_idle(self, idle: Event) -> None:
        checked = set()
        for (k, state), number in zip(idle_states(idle), idle["state"], strict=True):
            if (key := (number, self._conditions(k))) not in checked:
                checked.add(key)
                self.on_decision({**state, "interval": k})
                self.on_interval({**state, "interval": k})

    def finish(self) -> None:  # noqa: B027
        """Check any intervals that were put off."""

    def _conditions(self, interval: int) -> Conditions:
        return self._scenario.conditions(interval * self._scenario.interval_s)

    @abstractmethod
    def _check_state(self, k: int, decision: Event, state: Event) -> None:
        """Solve the interval's power flow again, check it against the log, and `_judge` the limits it breaks."""

    def _judge(self, k: int, verified: bool, recorded: list[str], faults: list[str]) -> None:
        """`recorded` is the breaches in the log, and `faults` those that the auditor has found."""
        if verified and not self._nearest and (faults := faults or recorded):
            self._found("voltage", f"its load is verified, yet {faults[0]}", k)
        elif faults and not recorded:
            self._found("voltage", f"no breach is recorded, yet {faults[0]}", k)
        elif faults:
            why = "nearest does not ask the utility" if self._nearest else "the utility could verify no load then"
            self._found.note(f"the feeder is beyond its limits in some intervals, as recorded: {why}")
