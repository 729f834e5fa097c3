"""A swap station: its bays, and batteries that each charge until they lack nothing."""

from bisect import insort
from collections.abc import Generator

import simpy

from scenarios.reading.schema import FleetTable, Station

_FULL_KWH = 1e-6


def first_lacking_kwh(depleted: int, battery_kwh: float) -> list[float]:
    """The batteries that start a run depleted are spread evenly from nearly full to empty."""
    return [battery_kwh * (i + 1) / depleted for i in range(depleted)]


class Site:
    def __init__(
        self, env: simpy.Environment, station: Station, charged: int, chargers: int, fleet: FleetTable
    ) -> None:
        self.full = charged
        self.set_aside = 0
        """Full batteries claimed by EVs that are queueing or swapping."""
        self.lacking_kwh = first_lacking_kwh(station.batteries - charged, fleet.battery_kwh)
        """The energy missing from each depleted battery, in rising order."""
        self.drawn_kwh = 0.0
        self._returned_kwh: list[float] = []
        self._env, self._fleet, self._chargers = env, fleet, chargers
        self._bays = simpy.Resource(env, station.bays)
        self._swap_s = 60 * station.swap_min
        self._limit_kw = 0.0
        self._charged_to_s = 0.0

    @property
    def stored_kwh(self) -> float:
        return self._fleet.battery_kwh * (self.full + self.set_aside + len(self.lacking_kwh)) - sum(
            self.lacking_kwh
        )

    def limit(self, load_mw: float) -> None:
        """From now on, draw no more than this."""
        self.charge()
        self._limit_kw = max(1000 * load_mw, 0.0)

    def swap(self, lacking_kwh: float) -> Generator[simpy.Event, None, None]:
        """Set a full battery aside, queue for a bay, and leave a battery that lacks this much."""
        self.charge()
        self.full -= 1
        self.set_aside += 1
        with self._bays.request() as turn:
            yield turn
            yield self._env.timeout(self._swap_s)
        self.charge()
        self.set_aside -= 1
        insort(self.lacking_kwh, lacking_kwh)
        self._returned_kwh.append(lacking_kwh)

    def returns_kwh(self) -> list[float]:
        """The energy missing from each battery that has been left here since the last call."""
        returned_kwh, self._returned_kwh = self._returned_kwh, []
        return returned_kwh

    def charge(self) -> None:
        """Charge the batteries up to the present. The fullest go first, since only a full one is stock."""
        hours = (self._env.now - self._charged_to_s) / 3600
        self._charged_to_s = self._env.now
        rate_kw, efficiency, lacking = self._fleet.charge_kw, self._fleet.charge_efficiency, self.lacking_kwh
        while lacking:
            if lacking[0] <= _FULL_KWH:
                del lacking[0]
                self.full += 1
                continue
            # The first batteries each get a whole charger's power, and the next one gets what is left.
            running = min(self._limit_kw / rate_kw, self._chargers, len(lacking))
            if hours <= 0 or running <= 0:
                return
            whole, part = int(running), running % 1
            step_h = min(hours, lacking[0] / (rate_kw * efficiency * min(running, 1)))
            gain_kwh = rate_kw * efficiency * step_h
            lacking[:whole] = [kwh - gain_kwh for kwh in lacking[:whole]]
            if part:
                lacking[whole] -= part * gain_kwh
            self.drawn_kwh += running * rate_kw * step_h
            hours -= step_h
