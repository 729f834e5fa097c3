"""The paper's charging rule: every battery that is not both full and free charges at full power."""

from dataclasses import dataclass

import numpy as np

from online.arrays import Floats, Ints
from online.operator.charging.generation import GenerationCost, UnverifiedLoad
from online.operator.charging.rule import back_off
from online.operator.supply import Supply
from online.protocol.links import Ask
from online.protocol.messages import StationReport, Verdict


@dataclass(frozen=True)
class Immediate:
    """A station's load is w = r (M - m + n), for M batteries of which m are available and n are then taken."""

    batteries: Ints
    chargers: Ints
    charge_mw: float

    def wanted_mw(self, report: StationReport, available: Ints) -> Floats:
        """Each station's load before any new swap."""
        charging: Ints = np.minimum(self.batteries - available, self.chargers) * report.in_service
        wanted_mw: Floats = self.charge_mw * charging.astype(float)
        return wanted_mw

    async def prepare(self, ask: Ask, time_s: float, report: StationReport, available: Ints) -> Supply:
        wanted_mw, no_swaps = self.wanted_mw(report, available), np.zeros_like(available)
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

    def resting(self, available: Ints) -> bool:
        return True

    def observe(self, time_s: float, first_choice: Ints | Floats, committed: Ints | Floats) -> None:
        """This rule needs no forecast."""


class Uncoordinated(Immediate):
    """Immediate charging that takes no notice of the feeder."""

    async def prepare(self, ask: Ask, time_s: float, report: StationReport, available: Ints) -> Supply:
        return Supply(available, UnverifiedLoad(ask, time_s, self.wanted_mw(report, available), self.charge_mw))
