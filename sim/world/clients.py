"""The EVs' clients, with a scenario's faults: some EVs move while they wait, and some say what is not so."""

from dataclasses import replace

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.ev.client import EvClients
from online.protocol.messages import NONE, WAIT, Acks, Commits, Prices, Requests
from scenarios.draws import uniform
from scenarios.parties import build_fleet_terms
from scenarios.scenario import Scenario
from sim.world.faults import ClientFault, draw_each_round, has_fault, position_km

_MARGIN_KM = 0.001, 1000.0
"""A false margin is worth a drive between these two, evenly on a logarithmic scale."""
_ASKED_PATIENCES = -1.0, 0.25
"""A false time of asking is off by between these shares of the EV's patience."""
_DRIVE_FACTOR = 0.01, 100.0
"""A false drive is the true one times a factor between these two, evenly on a logarithmic scale."""


class FaultyClients(EvClients):
    """With none of these faults in the scenario, they behave just as `EvClients` do."""

    def __init__(self, scenario: Scenario, *, disclose: bool = False) -> None:
        super().__init__(build_fleet_terms(scenario), disclose=disclose)
        self._scenario, self._config, self._faults = scenario, scenario.config, scenario.config.faults

    def requests(self, rows: Ints) -> Requests:
        told, faults = super().requests(rows), self._faults
        if faults.false_margin:
            margin = self._scenario.cost_per_km * _log_between(*_MARGIN_KM, self._share(rows, "false_margin"))
            told = replace(told, margin=np.where(self._has(rows, "false_margin"), margin, told.margin))
        if faults.false_asked:
            patiences = np.interp(self._share(rows, "false_asked"), (0, 1), _ASKED_PATIENCES)
            error_s = 60 * self._config.fleet.patience_min * patiences
            error_s = np.maximum(error_s.round(3), -told.asked_s) * self._has(rows, "false_asked")
            # As in the live protocol, a backdated request waits that much less, and a postdated one no longer.
            told = replace(told, asked_s=told.asked_s + error_s, gives_up_s=told.gives_up_s + error_s.clip(max=0))
        if faults.false_drive and told.drive_s is not None:
            told = replace(told, drive_s=told.drive_s * self._drive_factor(rows)[:, None])
        return told

    def hear_prices(self, rows: Ints, prices: Prices, may_wait: Bools, heard_s: Floats | float) -> Ints:
        self._move_to(rows, heard_s)
        station = super().hear_prices(rows, prices, may_wait, heard_s)
        if not (erratic := self._has(rows, "random_choice")).any():
            return station
        # Any answer that the protocol allows is as likely as any other, but for a station that is out of range.
        offered = np.isfinite(self._drivers.travel_cost[rows] + prices.price)
        count = np.column_stack([offered, may_wait, np.ones(len(rows), bool)]).cumsum(axis=1)
        pick = draw_each_round(self._config, self.request[rows], heard_s, "choice") * count[:, -1]
        answers = np.array([*range(len(prices.price)), WAIT, NONE])
        return np.where(erratic, answers[(count > pick[:, None]).argmax(axis=1)], station)

    def hear_commits(self, rows: Ints, commits: Commits, heard_s: Floats | float) -> tuple[Bools, Acks]:
        self._move_to(rows, commits.expires_s - self._scenario.hold_s)  # It sets out from where it was committed.
        accepted, acks = super().hear_commits(rows, commits, heard_s)
        if self._faults.false_drive and acks.arrives_s is not None:
            drive_s = acks.arrives_s - np.broadcast_to(heard_s, len(rows))[accepted]
            acks = replace(acks, arrives_s=acks.arrives_s + drive_s * (self._drive_factor(rows[accepted]) - 1))
        return accepted, acks

    def _move_to(self, rows: Ints, time_s: Floats | float) -> None:
        if self._faults.move:
            request = self.request[rows]
            self.move(rows, position_km(self._scenario, request, time_s), self._scenario.demand.range_km[request])

    def _has(self, rows: Ints, fault: ClientFault) -> Bools:
        return has_fault(self._config, self.request[rows], fault)

    def _share(self, rows: Ints, fault: ClientFault) -> Floats:
        """How far along its range each client's error lies. A client is wrong in the same way throughout."""
        return uniform(self.request[rows], self._config.seed, fault, "size")

    def _drive_factor(self, rows: Ints) -> Floats:
        factor = _log_between(*_DRIVE_FACTOR, self._share(rows, "false_drive"))
        return np.where(self._has(rows, "false_drive"), factor, 1.0)


def _log_between(low: float, high: float, share: Floats) -> Floats:
    return low * (high / low) ** share
