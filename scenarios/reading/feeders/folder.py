"""Read a feeder from a folder: `feeder.toml` has its settings, and tables give it in ohms, kV and MW."""

from dataclasses import replace
from math import acos, inf, sqrt, tan
from pathlib import Path
from typing import Any

from online.errors import InputError
from online.utility.balanced.feeder import DEFAULT_COST, Bus, BusId, Feeder, Generator, Line, Substation
from scenarios.reading.feeders.common import DEFAULT_COST_NOTE, add_to_bus, at_both_ends, voltage_limits
from scenarios.reading.feeders.folder_settings import FolderSettings, read_settings
from scenarios.reading.feeders.folder_tables import COLUMNS, FolderRow, read_rows

DEFAULT_POWER_FACTOR = 0.9
BUS_DEVICES = ("capacitor_mvar", "shunt_mvar", "shunt_mw")


def read_folder(folder: Path, legacy: bool = False) -> Feeder:
    settings = read_settings(folder / "feeder.toml", COLUMNS)
    if legacy:
        dialects = {table: replace(dialect, read_as="0.1.0") for table, dialect in settings.dialects.items()}
        settings = replace(settings, dialects=dialects)
    tables, notes = read_rows(folder, settings)
    builder = _FeederBuilder(settings, tables["buses"], tables["lines"])
    lines = tuple(builder.line(row) for row in tables["lines"] if row.required("closed"))
    for row in tables["loads"]:
        builder.add_load(row)
    generators = [builder.generator(row) for row in tables["generators"]]
    for row in tables["devices"]:
        generators += builder.add_device(row)
    substations = builder.substations(lines, folder)
    return Feeder(
        name=folder.resolve().name,
        buses=tuple(builder.buses.values()),
        lines=lines,
        substations=substations,
        generators=tuple(generators),
        notes=(*notes, *builder.notes),
    )


class _FeederBuilder:
    """Turns the rows of the tables into lines and generators, and adds their loads and shunts to the buses."""

    def __init__(self, settings: FolderSettings, bus_rows: list[FolderRow], line_rows: list[FolderRow]) -> None:
        self.settings = settings
        self.notes: list[str] = []
        self.buses: dict[BusId, Bus] = {}
        self.base_kv: dict[BusId, float] = {}
        for row in bus_rows:
            bus = row.bus("bus")
            if bus in self.buses:
                raise row.error("bus", "is listed twice")
            self._add_bus(bus, row.number("v_min_pu"), row.number("v_max_pu"), row.positive("base_kv"))
        for row in line_rows:
            for bus in (row.bus("from_bus"), row.bus("to_bus")):
                if bus not in self.buses:
                    self._add_bus(bus, low_pu=None, high_pu=None, base_kv=None)

    def line(self, row: FolderRow) -> Line:
        """Convert a row to per unit. Its ohms, siemens and amperes are on the side of `to_bus`, behind the tap."""
        start, end = row.bus("from_bus"), row.bus("to_bus")
        base_kv = self.base_kv[end]
        base_ohm = base_kv**2
        tap = row.positive("tap") or 1.0
        half_charging_mvar = (row.number("b_us") or 0.0) * 1e-6 * base_ohm / 2
        add_to_bus(self.buses, start, shunt_mvar=half_charging_mvar / tap**2)
        add_to_bus(self.buses, end, shunt_mvar=half_charging_mvar)
        power_mva = row.positive("limit_mva") or inf
        current_mva = sqrt(3) * base_kv * (row.positive("limit_a") or inf) / 1e3
        shunt = 1j * half_charging_mvar
        ratings = at_both_ends(power_mva, shunt) + at_both_ends(current_mva, shunt, current=True)
        r_pu, x_pu = row.required("r_ohm") / base_ohm, row.required("x_ohm") / base_ohm
        return Line(start, end, r_pu, x_pu, tap, min(power_mva, current_mva), terminal_ratings=ratings)

    def add_load(self, row: FolderRow) -> None:
        real, reactive, apparent = row.number("load_mw"), row.number("load_mvar"), row.number("peak_mva")
        if real is None and apparent is None:
            raise row.error(None, "the load has no number under load_mw, load_kw, peak_mva or peak_kva")
        if real is not None and apparent is None:
            if reactive is None:
                reactive = real * tan(acos(self._power_factor(row)))
        elif apparent is not None and real is None and reactive is None:
            power_factor = self._power_factor(row)
            real, reactive = apparent * power_factor, apparent * sqrt(1 - power_factor**2)
        else:
            raise row.error(None, "give either load_mw, with load_mvar if it is known, or peak_mva")
        scale = self.settings.load_scale
        add_to_bus(self.buses, self._known_bus(row), load_mw=real * scale, load_mvar=reactive * scale)

    def add_device(self, row: FolderRow) -> list[Generator]:
        bus, kind, rating = self._known_bus(row), row.text("kind").lower(), row.required("rating")
        if kind == "pv_mw":
            return [Generator(bus, 0.0, rating, 0.0, 0.0, cost=(0.0, 0.0, 0.0), solar=True, p_mw=rating)]
        if kind not in BUS_DEVICES:
            raise row.error("kind", f"is not one of pv_mw, {', '.join(BUS_DEVICES)}")
        add_to_bus(self.buses, bus, **{kind: rating})
        return []

    def generator(self, row: FolderRow) -> Generator:
        a, b, c = (row.number(column) for column in ("cost_per_mw2h", "cost_per_mwh", "cost_per_h"))
        unpriced = a is None and b is None and c is None
        if unpriced:
            self.notes.append(DEFAULT_COST_NOTE)
        if row.number("p_max_mw") is None:
            self.notes.append(f"the generator at bus {row.bus('bus')} has no p_max_mw: it is unlimited")
        fields = ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar", "p_mw", "q_mvar", "v_pu")
        stated: dict[str, Any] = {field: value for field in fields if (value := row.number(field)) is not None}
        cost = DEFAULT_COST if unpriced else (a or 0.0, b or 0.0, c or 0.0)
        return Generator(self._known_bus(row), cost=cost, **stated)

    def substations(self, lines: tuple[Line, ...], folder: Path) -> tuple[Substation, ...]:
        if self.settings.substations:
            return self.settings.substations
        unfed = {line.from_bus for line in lines} - {line.to_bus for line in lines}
        if len(unfed) != 1:
            raise InputError(
                f"{folder / 'feeder.toml'}: name the substation, as in `substations = [{{ bus = 1 }}]`"
            )
        (bus,) = unfed
        self.notes.append(
            f"bus {bus}, the only one that is no line's to_bus, is taken as the substation, at 1 p.u."
        )
        return (Substation(bus),)

    def _add_bus(self, bus: BusId, low_pu: float | None, high_pu: float | None, base_kv: float | None) -> None:
        low_pu = self.settings.v_min_pu if low_pu is None else low_pu
        high_pu = self.settings.v_max_pu if high_pu is None else high_pu
        low_pu, high_pu = voltage_limits(low_pu, high_pu, self.notes)
        self.buses[bus] = Bus(bus, v_min_pu=low_pu, v_max_pu=high_pu)
        self.base_kv[bus] = base_kv or self.settings.base_kv

    def _known_bus(self, row: FolderRow) -> BusId:
        bus = row.bus("bus")
        if bus not in self.buses:
            raise row.error("bus", "is not a bus of any line")
        return bus

    def _power_factor(self, row: FolderRow) -> float:
        stated = row.positive("power_factor") or self.settings.power_factor
        if stated is None:
            self.notes.append(f"where a load has no power factor, {DEFAULT_POWER_FACTOR} is assumed")
            return DEFAULT_POWER_FACTOR
        if stated > 1:
            raise row.error("power_factor", "is above 1")
        return stated
