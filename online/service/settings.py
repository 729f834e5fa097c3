"""The operator's settings for a live run: its stations, its timing and its calendar."""

from dataclasses import dataclass
from functools import cached_property
from math import inf

from online.arrays import Floats, Ints
from online.protocol.wire import VERSION, Message, Refusal
from online.service.clock import Pace


@dataclass(frozen=True, eq=False)
class ServiceSettings:
    pace: Pace
    stations: tuple[str, ...]
    places: tuple[dict[str, float], ...]
    """Each station's `x_km` and `y_km`, and its `lat` and `lon` if it has them."""
    batteries: Ints
    battery_kwh: float
    patience_s: float
    start: str
    """The date and time at which the run's clock reads 0, in ISO 8601."""
    zone: str | None
    intervals: int | None
    """The length of the run, or None if it never ends."""

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self.stations)}

    def station_index(self, station: str) -> int:
        if station not in self._indices:
            raise Refusal("unknown_station", f"there is no station {station!r:.80}")
        return self._indices[station]

    def price_by_station(self, price: Floats) -> dict[str, float]:
        """Key the prices by station name, leaving out closed stations, whose price is infinite."""
        return {name: value for name, value in zip(self.stations, price.tolist(), strict=True) if value < inf}

    @cached_property
    def welcome(self) -> Message:
        return {
            "type": "welcome",
            "protocol": VERSION,
            "stations": [{"id": name, **place} for name, place in zip(self.stations, self.places, strict=True)],
            "start": self.start,
            "zone": self.zone,
            "speed": self.pace.speed,
            "interval_s": self.pace.interval_s,
            "round_s": self.pace.policy.round_s,
            "patience_s": self.patience_s,
        }
