"""Every key of a scenario file, with its default and its range. docs/scenario.md explains them."""

from datetime import date, datetime
from operator import attrgetter
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from online.operator.methods import check_name
from online.utility.balanced.feeder import Generator
from online.utility.unbalanced.feeder import UnbalancedFeeder
from scenarios.reading.inputs.options import TableOptions

FORMAT = 1
MAX_STATIONS = 2_000
MAX_REQUESTS = 5_000_000
MAX_INTERVALS = 2_000_000
MAX_ROUNDS = 1_000
"""A larger `max_rounds` is accepted, since stored scenarios may have one, and is cut to this with a note."""

PRESETS: dict[str, dict[str, float]] = {
    "urban": {"loss": 0.02, "delay_ms": 35, "delay_p99_ms": 240},
    "rural": {"loss": 0.02, "delay_ms": 35, "delay_p99_ms": 240, "late": 0.117, "late_burst": 10},
}
"""These one-way figures are fitted so that a round trip matches the measurements in docs/faults.md."""


def _number_as_text(value: Any) -> Any:
    if type(whole := _whole_as_int(value)) is float:  # As a number, node 10 of bus 671 would become its node 1.
        raise ValueError(f'write it in quotes, as "{value}"')
    return str(whole) if type(whole) is int else value


def _as_datetime(value: Any) -> Any:
    if isinstance(value, str):
        return datetime.fromisoformat(value)
    return datetime(value.year, value.month, value.day) if type(value) is date else value


def _whole_as_int(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _positive_or_peak(value: Any) -> Any:
    if value != "peak" and not (type(value) in (int, float) and 1e-12 <= value <= 1e15):
        raise ValueError('must be a number above 0, or "peak"')
    return value


def _one_bus_or_many(value: Any) -> Any:
    buses = value if isinstance(value, dict) else {"": value}
    labels = {station: _number_as_text(bus) for station, bus in buses.items()}
    if not all(isinstance(label, str) and label for label in labels.values()):
        raise ValueError("must be a bus, or a table of one for each station, such as { north = 5, south = 16 }")
    return labels if isinstance(value, dict) else labels[""]


Label = Annotated[str, BeforeValidator(_number_as_text), Field(min_length=1)]
Moment = Annotated[datetime, BeforeValidator(_as_datetime)]
Count = Annotated[int, BeforeValidator(_whole_as_int)]
Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0, le=1e9)]
NonNegative = Annotated[float, Field(ge=0, le=1e9)]
Number = Annotated[float, Field(ge=-1e9, le=1e9)]


class ScenarioTable(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


def _require_order(section: ScenarioTable, low: str, high: str) -> None:
    a, b = getattr(section, low), getattr(section, high)
    if a is not None and b is not None and a > b:
        raise ValueError(f"{low} ({a:g}) is above {high} ({b:g})")


class TableFile(ScenarioTable, TableOptions):
    """An input table, written as a path or as `{ file = "...", <reading options> }`."""

    file: str

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value


class ProfileFile(TableFile):
    base: dict[
        Literal["load_scale", "price_scale", "pv_scale"], Annotated[Any, AfterValidator(_positive_or_peak)]
    ] = {}


class StationFile(TableFile):
    bus: Annotated[Any, AfterValidator(_one_bus_or_many)] = None


class Place(ScenarioTable):
    x_km: Number | None = None
    y_km: Number | None = None
    lat: Number | None = None
    lon: Number | None = None


class Time(ScenarioTable):
    interval_min: float = Field(default=15, ge=0.25, le=1440)
    intervals: Count | None = Field(default=None, ge=1, le=MAX_INTERVALS)
    start: Moment | None = None
    zone: str | None = None


class GridTable(ScenarioTable):
    feeder: str
    load_scale: NonNegative = 1.0
    price_scale: Number = 1.0
    pv_scale: NonNegative = 1.0
    v_min_pu: float | None = Field(default=None, ge=0, le=2)
    v_max_pu: float | None = Field(default=None, gt=0, le=2)
    line_limit_scale: Positive = 1.0
    v_allowance_pu: float = Field(default=UnbalancedFeeder.v_allowance_pu, ge=0, le=0.1)
    line_allowance: Share = UnbalancedFeeder.line_allowance
    read_as: Literal["0.1.0"] | None = None
    profile: ProfileFile | None = None


class GeneratorTable(ScenarioTable):
    bus: Label
    p_min_mw: Number = 0.0
    p_max_mw: Number | None = None
    q_min_mvar: Number | None = None
    q_max_mvar: Number | None = None
    cost: list[Number] = Field(default=[0.0, 30.0], min_length=2, max_length=3)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.cost[0] < 0:
            raise ValueError("cost = [a, b] needs a >= 0, so that the cost is convex")
        _require_order(self, "p_min_mw", "p_max_mw")
        _require_order(self, "q_min_mvar", "q_max_mvar")
        return self

    def generator(self) -> Generator:
        limits = self.model_dump(exclude={"bus", "cost"}, exclude_none=True)
        return Generator(self.bus, **limits, cost=(self.cost[0], self.cost[1], sum(self.cost[2:])))


class Pv(ScenarioTable):
    bus: Label
    p_max_mw: NonNegative


class Station(Place):
    id: Label
    bus: Label | None = None
    batteries: Count = Field(default=20, ge=0, le=1_000_000)
    charged: Count | None = Field(default=None, ge=0)
    chargers: Count | None = Field(default=None, ge=0)
    bays: Count = Field(default=2, ge=1)
    swap_min: float = Field(default=3, ge=0, le=1440)
    connection_kw: NonNegative | None = None
    energy_per_kwh: Number | None = None
    demand_per_kw: NonNegative | None = None
    price_node: Label | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _require_order(self, "charged", "batteries")
        return self


class TariffTable(ScenarioTable):
    energy: Number | None = None
    energy_file: TableFile | None = None
    """A scenario writes this key as `energy = "path"`."""
    surcharge_per_kwh: Number = 0.0
    demand_per_kw: NonNegative = 0.0
    currency: str | None = Field(default=None, min_length=1, max_length=12)

    @model_validator(mode="before")
    @classmethod
    def _price_or_file(cls, value: Any) -> Any:
        if isinstance(value, dict) and (keys := value.keys() & {"energy_file", "energy_per_kwh"}):
            raise ValueError(f"unknown key {min(keys)}; did you mean energy?")
        if isinstance(value, dict) and isinstance(value.get("energy"), str | dict):
            return {"energy_file" if key == "energy" else key: entry for key, entry in value.items()}
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("read_as", "soc_unit"):
            if getattr(self.energy_file, key, None):
                raise ValueError(f"energy.{key} has no effect on a table of prices")
        return self


class RoadsTable(ScenarioTable):
    file: str
    route: Literal["shortest", "fastest"] = "shortest"
    speed_scale: float = Field(default=1.0, ge=0.01, le=100)
    max_offset_km: float = Field(default=0.5, ge=0.05, le=1000)


class FleetTable(ScenarioTable):
    travel_cost_per_km: NonNegative = 0.02
    time_cost_per_h: NonNegative = 0.0
    charge_kw: Positive = 10
    charge_efficiency: float = Field(default=1.0, gt=0, le=1)
    battery_kwh: Positive = 40
    full_range_km: Positive = 250
    speed_kmh: float = Field(default=25, ge=0.1, le=1e9)
    patience_min: float = Field(default=60, gt=0, le=100_000)
    detour: float = Field(default=1.0, ge=1, le=10)
    stored_value_per_kwh: Number | None = None


def _one_or_24_rates(rates: list[float]) -> list[float]:
    if len(rates) not in (1, 24):
        raise ValueError(f"per_hour takes one rate or 24, not {len(rates)}")
    return rates


Hourly = Annotated[
    list[NonNegative], BeforeValidator(lambda v: v if type(v) is list else [v]), AfterValidator(_one_or_24_rates)
]


class HotSpot(Place):
    share: Share
    radius_km: NonNegative = 0.5
    hours: list[Annotated[float, Field(ge=0, le=24)]] = Field(default=[0, 24], min_length=2, max_length=2)


class DemandTable(ScenarioTable, TableOptions):
    trace: str | None = None
    since: Moment | None = None
    until: Moment | None = None
    max_distance_km: Positive | None = None
    per_hour: Hourly | None = None
    hours: Positive | None = None
    count: Count | None = Field(default=None, ge=0, le=MAX_REQUESTS)
    area: list[Number] | None = Field(default=None, min_length=4, max_length=4)
    hot_spots: list[HotSpot] = []
    soc: Share | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(source is not None for source in (self.trace, self.per_hour, self.count)) != 1:
            raise ValueError("give exactly one of trace, per_hour and count")
        if self.area and (self.area[0] > self.area[2] or self.area[1] > self.area[3]):
            raise ValueError("area is [x_min, y_min, x_max, y_max] in km")
        if sum(spot.share for spot in self.hot_spots) > 1 + 1e-9:
            raise ValueError("the shares of hot_spots add up to more than 1")
        for key, source in DEMAND_KEY_NEEDS.items():
            if getattr(self, key) not in (None, {}, [], "") and all(
                getattr(self, name) is None for name in source
            ):
                raise ValueError(f"{key} has no effect without {' or '.join(source)}")
        return self


DEMAND_KEY_NEEDS = {
    **dict.fromkeys(("since", "until", "max_distance_km", *TableOptions.model_fields), ("trace",)),
    **dict.fromkeys(("area", "hot_spots"), ("per_hour", "count")),
    "hours": ("per_hour",),
}
"""Maps a key of [demand] to the sources of requests (trace, per_hour, count) with which it has an effect."""


class Network(ScenarioTable):
    preset: Literal["urban", "rural"] | None = None
    loss: Share = 0.0
    burst: float = Field(default=1, ge=1, le=1e6)
    delay_ms: float = Field(default=0, ge=0, le=600_000)
    delay_p99_ms: float | None = Field(default=None, ge=0, le=600_000)
    delay_max_ms: float = Field(default=34_000, ge=0, le=3_600_000)
    duplicate: Share = 0.0
    late: Share = 0.0
    late_ms: float = Field(default=1000, gt=0, le=600_000)
    late_burst: float = Field(default=1, ge=1, le=1e6)
    links: TableFile | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, value: Any) -> Any:
        return {**PRESETS.get(str(value.get("preset")), {}), **value} if isinstance(value, dict) else value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.delay_p99_ms and not self.delay_ms:
            raise ValueError("delay_p99_ms needs a median delay_ms above 0")
        _require_order(self, "delay_ms", "delay_p99_ms")
        return self


class Period(ScenarioTable):
    """A span of time, in minutes from the start of the run."""

    from_min: NonNegative = 0
    until_min: NonNegative = 1e9

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _require_order(self, "from_min", "until_min")
        return self

    def covers(self, time_s: Any) -> Any:
        return (time_s >= 60 * self.from_min) & (time_s < 60 * self.until_min)


class Blackout(Period, Place):
    radius_km: NonNegative | None = None
    share: Share = 1.0

    @model_validator(mode="after")
    def _area(self) -> Self:
        if (self.radius_km is None) != all(v is None for v in (self.x_km, self.y_km, self.lat, self.lon)):
            raise ValueError("an area needs both a centre and radius_km")
        return self


class StationOutage(Period):
    station: Label


class Faults(ScenarioTable):
    no_show: Share = 0.0
    vanish: Share = 0.0
    move: Share = 0.0
    move_km: float = Field(default=0.5, ge=0, le=1000)
    random_choice: Share = 0.0
    false_margin: Share = 0.0
    false_asked: Share = 0.0
    false_drive: Share = 0.0
    utility_delay_ms: float = Field(default=10, ge=0, le=3_600_000)
    solver_failure: Share = 0.0
    heal_min: NonNegative | None = None
    healed_delay_ms: float = Field(default=0, ge=0, le=600_000)
    healed_utility_delay_ms: float = Field(default=0, ge=0, le=3_600_000)
    blackouts: list[Blackout] = []
    station_outages: list[StationOutage] = []
    utility_outages: list[Period] = []

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.heal_min is None and (self.healed_delay_ms or self.healed_utility_delay_ms):
            raise ValueError("healed_delay_ms and healed_utility_delay_ms have no effect without heal_min")
        return self


class Scheduler(ScenarioTable):
    method: Annotated[str, AfterValidator(check_name)] = "dual"
    answer: Literal["interval", "at_once"] = "interval"
    max_rounds: Count = Field(default=30, ge=0, le=100_000)
    round_ms: float = Field(default=500, ge=1, le=600_000)
    deadline_s: Positive | None = None
    hold_min: Positive | None = None
    warm_start: bool = True
    gap_m: NonNegative = 0.5
    rounding: Literal["largest", "random"] = "largest"
    charging: Literal["immediate", "planned"] = "immediate"
    horizon: Count | None = Field(default=None, ge=1, le=2_000)
    safety_stock: Share | None = None
    end_value_per_kwh: Number | None = None


Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


class Forecast(ScenarioTable):
    """The demand that planned charging expects before it has seen any request."""

    per_hour: Hourly | None = None
    weekend_per_hour: Hourly | None = None
    weekend: list[Weekday] = ["sat", "sun"]
    history: TableFile | None = None
    error: Share = 0.0
    bias: float = Field(default=0.0, ge=-1, le=10)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.per_hour is not None and self.history is not None:
            raise ValueError("give per_hour or history, not both")
        if self.weekend_per_hour is not None and self.per_hour is None:
            raise ValueError("weekend_per_hour needs per_hour, for the other days")
        return self


class Capital(ScenarioTable):
    """What one of each part of a station costs, for `gridswap size`. The defaults are assumed, not quoted."""

    battery: Positive = 6_000
    charger: Positive = 3_000
    bay: Positive = 50_000


class Config(ScenarioTable):
    format: Literal[1] = 1
    description: str = ""
    seed: Count = Field(default=1, ge=0, lt=2**63)
    time: Time = Time()
    grid: GridTable | None = None
    tariff: TariffTable | None = None
    generators: list[GeneratorTable] | None = None
    pv: list[Pv] = []
    stations: list[Station] = Field(default=[], max_length=MAX_STATIONS)
    stations_file: StationFile | None = None
    """A scenario writes this key as `stations = "path"`, and `Source.config` renames it."""
    roads: RoadsTable | None = None
    fleet: FleetTable = FleetTable()
    demand: DemandTable
    network: Network = Network()
    faults: Faults = Faults()
    scheduler: Scheduler = Scheduler()
    forecast: Forecast = Forecast()
    capital: Capital = Capital()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.grid is None and (keys := [key for key in GRID_KEYS if attrgetter(key)(self)]):
            raise ValueError(f"{keys[0]} has no effect without [grid]")
        return self


GRID_KEYS = ("generators", "pv", "faults.utility_outages")
"""The keys that need a [grid], and go with it when it is dropped."""
FILE_KEYS = (
    *("grid.feeder", "grid.profile", "stations", "demand.trace"),
    *("network.links", "forecast.history", "tariff.energy", "roads.file"),
)
"""The keys that name an input file."""
