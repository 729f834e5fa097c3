"""Read a feeder from a pandapower JSON file, with each element as `runpp` and `runopp` understand it."""

from collections import defaultdict
from collections.abc import Iterator
from math import acos, inf, tan
from pathlib import Path

from online.errors import InputError
from online.utility.balanced.feeder import Bus, BusId, Feeder, Line, Substation
from online.utility.balanced.tree import shorten
from scenarios.reading.feeders.common import add_to_bus, voltage_limits
from scenarios.reading.feeders.pandapower_branches import (
    PiSection,
    line_section,
    rated_mva,
    switch_section,
    trafo_section,
)
from scenarios.reading.feeders.pandapower_file import Element, read_net
from scenarios.reading.feeders.pandapower_generators import GeneratorReader
from scenarios.reading.feeders.pandapower_options import applied_options

SUPPORTED = ("bus", "line", "trafo", "load", "motor", "storage", "ward", "shunt", "sgen", "gen", "ext_grid")
NOT_RUN = ("controller", "protection", "output_writer")
"""These tables are not part of the grid, and a plain power flow does not run them."""
_FILLERS = {"min_vm_pu": 0, "max_vm_pu": 2}
"""Once one element of a table has a voltage limit, pandapower writes these for all that have none."""


def read_pandapower(path: Path, legacy: bool) -> Feeder:
    try:
        return _NetReader(path, legacy).feeder()
    except ZeroDivisionError:
        raise InputError(f"{path}: a line or transformer is in resonance with its own shunt admittance") from None


class _NetReader:
    def __init__(self, path: Path, legacy: bool) -> None:
        self.path, self.legacy = path, legacy
        self.net = read_net(path)
        self.options, self.notes = applied_options(self.net.options, legacy)
        self.base_kv: dict[BusId, float] = {}
        self.buses: dict[BusId, Bus] = {}
        gens_at = defaultdict(list)
        for gen in self.net["gen"]:
            if gen.in_service and not legacy:
                gens_at[gen.whole("bus")].append(gen)
        for bus in self.net["bus"]:
            self.add_bus(bus, gens_at[bus.whole("index")])
        if off := [str(bus) for bus in self.base_kv if bus not in self.buses]:
            self.notes.append(f"left out, as out of service: bus {shorten(off, ', ')}")

    def feeder(self) -> Feeder:
        self.refuse_unsupported()
        lines = tuple(self.lines())
        self.add_loads()
        self.add_shunts()
        units = GeneratorReader(
            self.net["poly_cost"] + self.net["pwl_cost"], self.options, self.notes, self.legacy
        )
        generators = (
            *map(units.machine, self.active("ext_grid") + self.active("gen")),
            *map(units.static_generator, self.active("sgen")),
        )
        slack = self.active("ext_grid") + [gen for gen in self.active("gen") if gen.flag("slack")]
        substations = {e.whole("bus"): Substation(e.whole("bus"), e.number("vm_pu")) for e in slack}
        buses = tuple(self.buses.values())
        return Feeder(self.path.name, buses, lines, tuple(substations.values()), generators, tuple(self.notes))

    def refuse_unsupported(self) -> None:
        for table, elements in self.net.tables.items():
            if table in SUPPORTED:
                continue
            active = [str(e.index) for e in elements if "in_service" in e.cells and e.in_service]
            if active and table in NOT_RUN:
                self.notes.append(f"the {table} table is not run: taps and set points stay as saved")
            elif active:
                raise InputError(
                    f"{self.path}: {table} {shorten(active, ', ')}: this kind of element is not supported; "
                    "replace it or take it out of service"
                )

    def add_bus(self, bus: Element, gens: list[Element]) -> None:
        """A `gen` may narrow the voltage limits of its bus."""
        index = bus.whole("index")
        if index in self.base_kv:
            raise bus.error("it is listed twice")
        self.base_kv[index] = bus.positive("vn_kv")
        if bus.in_service:
            low = max(self.stated_limits([bus, *gens], "min_vm_pu"), default=None)
            high = min(self.stated_limits([bus, *gens], "max_vm_pu"), default=None)
            low, high = voltage_limits(low, high, self.notes)
            self.buses[index] = Bus(index, v_min_pu=low, v_max_pu=high)

    def stated_limits(self, elements: list[Element], column: str) -> list[float]:
        limits = [element.number(column) for element in elements if element.has(column)]
        return [limit for limit in limits if self.legacy or limit != _FILLERS[column]]

    def known_bus(self, element: Element, column: str) -> int:
        if (bus := element.whole(column)) not in self.base_kv:
            raise element.error(f"there is no bus {bus}")
        return bus

    def active(self, table: str) -> list[Element]:
        """List the elements of a table that are in service, at a bus that is in service."""
        return [e for e in self.net[table] if e.in_service and self.known_bus(e, "bus") in self.buses]

    def lines(self) -> Iterator[Line]:
        switches: dict[tuple[str, int], list[Element]] = defaultdict(list)
        for switch in self.net["switch"]:
            kind, bus = switch.text("et"), self.known_bus(switch, "bus")
            if kind not in ("b", "l", "t", "t3"):
                raise switch.error(f"et is {kind!r:.40}, not b, l, t or t3")
            if kind != "b":
                switches[kind, switch.whole("element")].append(switch)
            elif _is_closed(switch) and bus in self.buses and self.known_bus(switch, "element") in self.buses:
                joint = switch_section(switch, self.base_kv[bus], self.options).line
                if switch.number("in_ka", 0) and not joint.ratings:
                    self.notes.append("the rating (in_ka) of a bus-to-bus switch with no z_ohm is not enforced")
                yield joint

        for line in self.net["line"]:
            if line.in_service:
                from_kv, to_kv = (self.base_kv[self.known_bus(line, end)] for end in ("from_bus", "to_bus"))
                section = line_section(line, from_kv, to_kv, self.net.f_hz, self.options)
                yield from self.connect(line, section, switches["l", line.whole("index")])

        for trafo in self.net["trafo"]:
            hv, lv = self.known_bus(trafo, "hv_bus"), self.known_bus(trafo, "lv_bus")
            if trafo.in_service and hv in self.buses and lv in self.buses:
                section = trafo_section(trafo, self.base_kv[hv], self.base_kv[lv], self.options)
                yield from self.connect(trafo, section, switches["t", trafo.whole("index")])

    def connect(self, branch: Element, section: PiSection, switches: list[Element]) -> Iterator[Line]:
        """Add a branch's shunts to its buses, and yield its line if it is closed at both ends."""
        ends = section.line.from_bus, section.line.to_bus
        opened = {switch.whole("bus") for switch in switches if not _is_closed(switch)}
        if opened and self.options.flag("neglect_open_switch_branches"):
            return
        closed = [bus in self.buses and bus not in opened for bus in ends]
        for bus, y in zip(ends, section.shunts(*closed), strict=True):
            add_to_bus(self.buses, bus, shunt_mw=y.real, shunt_loss_mw=y.real, shunt_mvar=y.imag)
        if not all(closed):
            return
        if branch.number("max_loading_percent", 100) == 0:
            self.notes.append("a max_loading_percent of 0 is taken as no limit, as in pandapower's OPF")
        for switch in switches:
            # pandapower charges a line's switch with the greater of the currents at the line's two ends.
            from_mva, to_mva = (
                rated_mva(switch, "in_ka", self.base_kv[bus])
                if branch.table == "line" or bus == switch.whole("bus")
                else inf
                for bus in ends
            )
            section = section.rated(from_mva, to_mva)
        yield section.line

    def add_load(self, element: Element, p_mw: float, q_mvar: float) -> None:
        scaling = element.number("scaling", 1)
        add_to_bus(self.buses, element.whole("bus"), load_mw=scaling * p_mw, load_mvar=scaling * q_mvar)

    def add_shunt(self, element: Element, p_mw: float, q_mvar: float) -> None:
        """pandapower counts a shunt's Mvar as drawn, and `Bus` counts them as injected."""
        add_to_bus(self.buses, element.whole("bus"), shunt_mw=p_mw, shunt_mvar=-q_mvar)

    def add_loads(self) -> None:
        voltage_dependent = self.options.flag("voltage_depend_loads", default=True)
        for load in self.active("load") + self.active("storage"):
            for column in load.cells:
                if column.startswith(("const_z_", "const_i_")) and load.number(column, 0) and voltage_dependent:
                    raise load.error(f"a voltage-dependent load ({column}) is not supported")
            if load.table == "storage" or load.flag("controllable"):
                self.notes.append("storage units and controllable loads count as fixed loads, at their p_mw")
            self.add_load(load, load.number("p_mw"), load.number("q_mvar"))
        for motor in self.active("motor"):
            p_mw = (
                motor.number("pn_mech_mw") * motor.number("loading_percent") / motor.positive("efficiency_percent")
            )
            if motor.positive("cos_phi") > 1:
                raise motor.error("cos_phi is above 1")
            self.add_load(motor, p_mw, p_mw * tan(acos(motor.number("cos_phi"))))
        for ward in self.active("ward"):
            self.add_load(ward, ward.number("ps_mw"), ward.number("qs_mvar"))
            self.add_shunt(ward, ward.number("pz_mw"), ward.number("qz_mvar"))

    def add_shunts(self) -> None:
        for shunt in self.active("shunt"):
            if shunt.flag("step_dependency_table"):
                raise shunt.error("a step characteristic (step_dependency_table) is not supported")
            bus = shunt.whole("bus")
            scale = shunt.number("step", 1) * (self.base_kv[bus] / shunt.positive("vn_kv", self.base_kv[bus])) ** 2
            self.add_shunt(shunt, scale * shunt.number("p_mw"), scale * shunt.number("q_mvar"))


def _is_closed(switch: Element) -> bool:
    return switch.flag("closed", default=True)
