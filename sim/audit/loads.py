"""Check that each committed load covers the batteries that charge, and that any utility has verified it."""

import numpy as np

from online.arrays import Floats
from scenarios.scenario import Scenario
from sim.audit.findings import Findings
from sim.audit.inputs import claims_verified, commits
from sim.records.log import Event

_SLACK_MW = 1e-8


class LoadChecker:
    def __init__(self, scenario: Scenario, found: Findings) -> None:
        self._scenario, self._found = scenario, found
        self._nearest = scenario.config.scheduler.method == "nearest"
        self._asks_utility = scenario.has_grid and not self._nearest
        self._verified_mw = np.zeros(len(scenario.stations))

    def on_decision(self, decision: Event) -> None:
        load_mw = np.array(decision["load_mw"], float)
        immediate = self._scenario.config.scheduler.charging == "immediate"
        if self._nearest or (claims_verified(decision) and immediate):
            self._check_charging(decision, load_mw)
        if self._asks_utility:
            self._check_approval(decision, load_mw)

    def on_idle(self, idle: Event) -> None:
        for state in idle["states"]:
            self.on_decision(state)

    def _check_approval(self, decision: Event, load_mw: Floats) -> None:
        k = decision["interval"]
        if decision["approved_mw"] is not None and self._is_approved(load_mw - decision["approved_mw"]):
            self._verified_mw = load_mw
        elif claims_verified(decision):
            self._found("verified", f"the utility never approved this load of {load_mw.sum():.4f} MW", k)
        else:
            for j in np.flatnonzero(~(load_mw <= self._verified_mw + _SLACK_MW)).tolist():
                text = f"it may draw {load_mw[j]:.4f} MW, and the last verified was {self._verified_mw[j]:.4f}"
                self._found("verified", text, k, station=j)

    def _is_approved(self, above_mw: Floats) -> bool:
        """An interval that is decided under ceilings commits only as much of them as its swaps need."""
        may_be_less = self._scenario.uses_ceilings and not self._scenario.answers_at_once
        return bool((above_mw if may_be_less else np.abs(above_mw)).max() <= _SLACK_MW)

    def _check_charging(self, decision: Event, load_mw: Floats) -> None:
        """Check that the load covers r (M - m + n) of the paper's (2a), less what is reported as curtailed.

        Under ceilings, no more is needed than the chargers and the connection can take, and new swaps need no
        more than the utility has approved.
        """
        scenario, charge_mw = self._scenario, self._scenario.config.fleet.charge_kw / 1000
        sent = np.bincount(np.array([j for _, j in commits(decision)], np.int64), minlength=len(load_mw))
        charging = np.minimum(scenario.batteries - decision["available"], scenario.chargers)
        before_mw = charge_mw * charging * decision["in_service"]
        needed_mw = before_mw + charge_mw * sent
        if scenario.uses_ceilings:
            if self._asks_utility and decision["approved_mw"] is not None:
                needed_mw = np.minimum(needed_mw, np.maximum(before_mw, decision["approved_mw"]))
            most_mw = np.minimum(charge_mw * scenario.chargers, scenario.connection_kw / 1000)
            needed_mw = np.minimum(needed_mw, most_mw)
        if np.maximum(needed_mw - load_mw, 0).sum() > decision["curtailed_mw"] + 1e-6:
            j = int((needed_mw - load_mw).argmax())
            text = f"its batteries need {needed_mw[j]:.4f} MW, and {load_mw[j]:.4f} was committed"
            self._found("verified", text, decision["interval"], station=j)
