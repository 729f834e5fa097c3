"""The paper's charging rule: every battery that is not both full and free charges at full power."""

from dataclasses import dataclass

import numpy as np

from online.arrays import Floats, Ints, count_by_station
from online.operator.charging.generation import GenerationCost, UnverifiedLoad
from online.operator.charging.rule import back_off
from online.operator.decision import Decision, Opening
from online.operator.supply import Supply
from online.protocol.links import Ask
from online.protocol.messages import StationReport, Verdict


@dataclass(frozen=True)
class Immediate:
    """A station's load is w = r (M - m + n), for M batteries of which m are available and n are then taken."""

    batteries: Ints
    chargers: Ints
    charge_mw: float
    connection_mw: Floats | float = np.inf

    @property
    def most_mw(self) -> Floats:
        """The most that each station can draw."""
        most_mw: Floats = np.minimum(
            self.charge_mw * np.minimum(self.batteries, self.chargers), self.connection_mw
        )
        return most_mw

    def wanted_mw(self, report: StationReport, available: Ints) -> Floats:
        """Each station's load before any new swap."""
        charging: Ints = np.minimum(self.batteries - available, self.chargers) * report.in_service
        wanted_mw: Floats = np.minimum(self.charge_mw * charging, self.connection_mw)
        return wanted_mw

    def drawn_mw(self, opening: Opening, decision: Decision) -> Floats:
        """The most that the batteries will take of a decision's load."""
        left = opening.available - count_by_station(decision.station, len(self.batteries))
        return np.minimum(decision.load_mw, self.wanted_mw(opening.report, left))

    async def prepare(self, ask: Ask, opening: Opening) -> Supply:
        time_s, available = opening.time_s, opening.available
        wanted_mw, no_swaps = self.wanted_mw(opening.report, available), np.zeros_like(available)
        supplies: dict[bytes, Supply] = {}

        async def verify(base_mw: Floats) -> Verdict:
            # A curtailed station cannot charge the batteries that it has, so it takes in no more.
            stock, curtailed_mw = np.where(base_mw < wanted_mw, 0, available), float((wanted_mw - base_mw).sum())
            supply = Supply(stock, GenerationCost(ask, time_s, base_mw, self.charge_mw), curtailed_mw)
            return await supplies.setdefault(base_mw.tobytes(), supply).verify(no_swaps)

        base_mw, verdict = wanted_mw, await verify(wanted_mw)
        if not verdict.feasible:
            base_mw, verdict = await back_off(ask, time_s, verify, wanted_mw)
        supply = supplies[base_mw.tobytes()]
        if not verdict.feasible:
            supply.stock = no_swaps
        return supply

    def record(self, opening: Opening, decision: Decision) -> None:
        """This rule has no memory."""

    def premium(self, time_s: float, available: Ints) -> float:
        return 0.0

    def resting(self, available: Ints) -> bool:
        return True

    def observe(self, time_s: float, first_choice: Ints | Floats, committed: Ints | Floats) -> None:
        """This rule needs no forecast."""


class Uncoordinated(Immediate):
    """Immediate charging that takes no notice of the feeder."""

    async def prepare(self, ask: Ask, opening: Opening) -> Supply:
        wanted_mw = self.wanted_mw(opening.report, opening.available)
        return Supply(opening.available, UnverifiedLoad(ask, opening.time_s, wanted_mw, self.charge_mw))
