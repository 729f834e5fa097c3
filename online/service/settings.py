"""The operator's settings for a live run: its stations, its timing and its calendar."""

from dataclasses import dataclass
from functools import cached_property
from math import inf

from online.arrays import Floats, Ints
from online.protocol.messages import Posting, Queues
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
    travel_cost_per_km: float
    has_utility: bool
    prices_end_s: float
    """When the tariff's table of prices ends, which is infinite if it does not."""

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self.stations)}

    def station_index(self, station: str, /, **about: str) -> int:
        if station not in self._indices:
            raise Refusal("unknown_station", f"there is no station {station!r:.80}", **about)
        return self._indices[station]

    def price_fields(self, price: Floats, queues: Queues | None, **amounts: float) -> Message:
        """The fields that give these prices and other `amounts` of money to an EV.

        Where time has a cost, they are under `timed`. A client that counts only distance finds them beside that,
        scaled down to its lower cost of a kilometre, so that it weighs a price against a detour in the same way.
        """

        def scaled(factor: float) -> Message:
            pairs = zip(self.stations, price.tolist(), strict=True)
            by_station = {name: factor * value for name, value in pairs if value < inf}
            return {"price": by_station, **{name: factor * float(value) for name, value in amounts.items()}}

        policy = self.pace.policy
        if not policy.time_cost_per_s:
            return scaled(1.0)
        spells = zip(queues.station, queues.after_s, queues.until_s, strict=True) if queues else ()
        busy = [{"station": self.stations[j], "after_s": float(a), "until_s": float(b)} for j, a, b in spells]
        return {
            **scaled(self.travel_cost_per_km / policy.cost_per_km or 1.0),
            "timed": {**scaled(1.0), "busy": busy},
        }

    def posting_message(self, posting: Posting) -> Message:
        prices = self.price_fields(posting.price, posting.queues, margin=posting.margin)
        return {"type": "posting", "posting": posting.number, **prices}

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
            "answer": "at_once" if self.pace.at_once else "interval",
            "time_cost_per_h": round(3600 * self.pace.policy.time_cost_per_s, 9),
        }
