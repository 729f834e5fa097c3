"""A scenario with its inputs read and checked, in parts, so that each party can be given only its own."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from online.arrays import Floats, Ints
from online.ev.travel import StraightLines, TravelModel
from online.utility.grid import Conditions
from online.utility.unbalanced.feeder import Attachment, UnbalancedFeeder
from scenarios.calendar import QUARTER_HOUR_S, Calendar
from scenarios.demand import Demand
from scenarios.projection import Projection
from scenarios.reading.feeders import AnyFeeder
from scenarios.reading.inputs.links import Links
from scenarios.reading.inputs.profile import Profile
from scenarios.reading.inputs.row_filter import Skipped
from scenarios.reading.schema import Config, Station
from scenarios.reading.source import Source
from scenarios.reading.unbalanced_grid import connect
from scenarios.tariff import StationTariffs

if TYPE_CHECKING:
    from online.ev.road_travel import RoadTravel

_LEAST_DRIVE_S = 3600.0
"""The default hold allows at least this drive. More serves remoter EVs, but a no-show blocks a battery longer."""


@dataclass(frozen=True, eq=False)
class Layout:
    """What every party knows: the scenario's keys, its stations and its calendar."""

    source: Source
    config: Config
    stations: tuple[Station, ...]
    station_xy_km: Floats
    projection: Projection
    calendar: Calendar
    roads: "RoadTravel | None"
    """None without [roads], and for the utility, which has no use for them."""

    @property
    def interval_s(self) -> float:
        return 60 * self.config.time.interval_min

    @property
    def gather_s(self) -> float:
        """How long after its start an interval opens, so that a request made just then can get through."""
        return min(5.0, self.interval_s / 20)

    @property
    def has_grid(self) -> bool:
        """Whether there is a feeder, and so a utility. Without one, `feeder` is empty and `profile` is flat."""
        return self.config.grid is not None

    @cached_property
    def uses_ceilings(self) -> bool:
        """Whether immediate charging runs under a ceiling on each station's power, and not by the paper's rule.

        That rule has the utility price every swap, and knows no limit at a station: it may commit a charger's
        power for every battery.
        """
        throttled = (self.connection_kw < self.batteries * self.config.fleet.charge_kw).any()
        return bool(self.answers_at_once or self.config.tariff is not None or not self.has_grid or throttled)

    @property
    def answers_at_once(self) -> bool:
        """Whether requests are answered as they come. `greedy` knows no other way."""
        return self.config.scheduler.answer == "at_once" or self.config.scheduler.method == "greedy"

    @property
    def models_queues(self) -> bool:
        """Whether the operator follows the queues at its bays, for which EVs state when they will arrive."""
        return self.config.fleet.time_cost_per_h > 0 or self.config.scheduler.method == "greedy"

    @cached_property
    def cost_per_km(self) -> float:
        """What a kilometre of driving costs, the driver's time included."""
        fleet = self.config.fleet
        return (
            fleet.travel_cost_per_km
            + fleet.time_cost_per_h * float(self.travel.usual_drive_s(np.array(1.0))) / 3600
        )

    @cached_property
    def travel(self) -> TravelModel:
        fleet = self.config.fleet
        return self.roads or StraightLines(self.station_xy_km, fleet.detour, fleet.speed_kmh)

    def why_out_of_reach(self, xy_km: Floats) -> NDArray[np.str_]:
        """The outcome of a request from each of these positions, if it can reach no station."""
        off_road, cut_off = self.roads.stranded(xy_km) if self.roads else np.zeros((2, len(xy_km)), bool)
        return np.select([off_road, cut_off], ["off_road", "cut_off"], "out_of_range")

    @cached_property
    def hold_s(self) -> float:
        """How long a commit reserves a battery. The default depends on the stations, and never on the demand."""
        if self.config.scheduler.hold_min is not None:
            return 60 * self.config.scheduler.hold_min
        between_s = self.travel.drive_s(self.station_xy_km)
        drive_s = float(between_s.max(initial=_LEAST_DRIVE_S, where=between_s < np.inf))
        return float(QUARTER_HOUR_S * (1 + ceil(drive_s / QUARTER_HOUR_S)))

    @cached_property
    def batteries(self) -> Ints:
        return np.array([s.batteries for s in self.stations])

    @cached_property
    def charged(self) -> Ints:
        return np.array([s.batteries if s.charged is None else s.charged for s in self.stations])

    @cached_property
    def chargers(self) -> Ints:
        return np.array([s.batteries if s.chargers is None else s.chargers for s in self.stations])

    @cached_property
    def connection_kw(self) -> Floats:
        return np.array([np.inf if s.connection_kw is None else s.connection_kw for s in self.stations])


@dataclass(frozen=True, eq=False)
class OperatorInputs(Layout):
    history_per_hour: Floats | None
    """The requests in `forecast.history`, by station and hour, on weekdays and then at the weekend."""
    tariff: StationTariffs | None

    @property
    def currency(self) -> str:
        return self.tariff.currency if self.tariff else "$"


@dataclass(frozen=True, eq=False)
class UtilityInputs(Layout):
    feeder: AnyFeeder
    station_bus: Ints
    profile: Profile

    def attachments(self, feeder: UnbalancedFeeder) -> list[Attachment]:
        """The phases that each station takes. Loading has checked them."""
        return [connect(feeder, station.bus, station.id) for station in self.stations]

    def conditions(self, time_s: float) -> Conditions:
        """The grid's conditions at this time."""
        return self.scaled(self.profile.at(time_s))

    def scaled(self, step: Conditions) -> Conditions:
        """A step of the profile, with the factors of [grid] applied."""
        if (grid := self.config.grid) is None:
            return step
        return Conditions(
            step.load_scale * grid.load_scale,
            step.price_scale * grid.price_scale,
            step.pv_scale * grid.pv_scale,
        )


@dataclass(frozen=True, eq=False)
class Scenario(OperatorInputs, UtilityInputs):
    """All of it, as only a simulation knows it."""

    demand: Demand
    links: Links | None
    blackout_xy_km: Floats
    intervals: int | None
    """The length of the run, or None to go on until every request has an outcome."""
    skipped: tuple[Skipped, ...]
    notes: tuple[str, ...]

    def __post_init__(self) -> None:
        if self.roads:
            self.roads.expect(self.demand.xy_km)

    @property
    def nominal_intervals(self) -> int:
        """The length of the run if that is set, and else the intervals up to its last request."""
        return self.intervals or max(ceil(self.demand.time_s.max(initial=0) / self.interval_s), 1)
