"""Read a feeder from a pandapower JSON file, with the meaning that `pandapower.runpp` gives to each element."""

from collections.abc import Iterator
from dataclasses import replace
from math import acos, inf, tan
from pathlib import Path

from online.errors import InputError
from online.utility.balanced.feeder import Bus, BusId, Feeder, Generator, Line, Substation
from online.utility.balanced.tree import shorten
from scenarios.reading.feeders.common import DEFAULT_COST_NOTE, add_to_bus, voltage_limits
from scenarios.reading.feeders.pandapower_branches import PiSection, line_section, switch_section, trafo_section
from scenarios.reading.feeders.pandapower_file import Element, read_net

SUPPORTED = ("bus", "line", "trafo", "load", "motor", "storage", "ward", "shunt", "sgen", "gen", "ext_grid")
NOT_RUN = ("controller", "protection", "output_writer")
"""These tables are not part of the grid, and a plain power flow does not run them."""
MODEL_OPTIONS = (
    "consider_line_temperature",
    "distributed_slack",
    "enforce_q_lims",
    "neglect_open_switch_branches",
    "run_control",
    "switch_rx_ratio",
    "tdpf",
)


def read_pandapower(path: Path) -> Feeder:
    try:
        return _NetReader(path).feeder()
    except ZeroDivisionError:
        raise InputError(f"{path}: a line or transformer is in resonance with its own shunt admittance") from None


class _NetReader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.net = read_net(path)
        self.notes = [
            f"the stored power flow option {name} is not applied"
            for name in MODEL_OPTIONS
            if self.net.options.get(name)
        ]
        self.base_kv: dict[BusId, float] = {}
        self.buses: dict[BusId, Bus] = {}
        for bus in self.net["bus"]:
            self.add_bus(bus)
        if off := [str(bus) for bus in self.base_kv if bus not in self.buses]:
            self.notes.append(f"left out, as out of service: bus {shorten(off, ', ')}")
        self.costs: dict[tuple[str, int], Element] = {}
        for cost in self.net["poly_cost"] + self.net["pwl_cost"]:
            self.add_cost(cost)

    def feeder(self) -> Feeder:
        self.refuse_unsupported()
        lines = tuple(self.lines())
        self.add_loads()
        self.add_shunts()
        generators = (*self.machines(), *self.static_generators())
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

    def add_bus(self, bus: Element) -> None:
        index = bus.whole("index")
        if index in self.base_kv:
            raise bus.error("it is listed twice")
        self.base_kv[index] = bus.positive("vn_kv")
        if bus.in_service:
            low, high = (bus.number(column) if bus.has(column) else None for column in ("min_vm_pu", "max_vm_pu"))
            low, high = voltage_limits(low, high, self.notes)
            self.buses[index] = Bus(index, v_min_pu=low, v_max_pu=high)

    def known_bus(self, element: Element, column: str) -> int:
        if (bus := element.whole(column)) not in self.base_kv:
            raise element.error(f"there is no bus {bus}")
        return bus

    def active(self, table: str) -> list[Element]:
        """List the elements of a table that are in service, at a bus that is in service."""
        return [e for e in self.net[table] if e.in_service and self.known_bus(e, "bus") in self.buses]

    def lines(self) -> Iterator[Line]:
        opened = set()
        for switch in self.net["switch"]:
            kind, bus = switch.text("et"), self.known_bus(switch, "bus")
            if kind not in ("b", "l", "t", "t3"):
                raise switch.error(f"et is {kind!r:.40}, not b, l, t or t3")
            if not switch.flag("closed", default=True):
                opened.add((kind, switch.whole("element"), bus))
            elif kind == "b" and bus in self.buses and self.known_bus(switch, "element") in self.buses:
                yield switch_section(switch, self.base_kv[bus]).line

        for line in self.net["line"]:
            if line.in_service:
                ends = self.known_bus(line, "from_bus"), self.known_bus(line, "to_bus")
                closed = [bus in self.buses and ("l", line.whole("index"), bus) not in opened for bus in ends]
                yield from self.connect(line_section(line, self.base_kv[ends[0]], self.net.f_hz), *closed)

        t_model = self.net.options.get("trafo_model") != "pi"
        for trafo in self.net["trafo"]:
            hv, lv = self.known_bus(trafo, "hv_bus"), self.known_bus(trafo, "lv_bus")
            if trafo.in_service and hv in self.buses and lv in self.buses:
                closed = [("t", trafo.whole("index"), bus) not in opened for bus in (hv, lv)]
                yield from self.connect(trafo_section(trafo, self.base_kv[hv], self.base_kv[lv], t_model), *closed)

    def connect(self, section: PiSection, from_closed: bool, to_closed: bool) -> Iterator[Line]:
        """Add a branch's shunts to its buses, and yield its line if it is closed at both ends."""
        line = section.line
        for bus, y in zip((line.from_bus, line.to_bus), section.shunts(from_closed, to_closed), strict=True):
            add_to_bus(self.buses, bus, shunt_mw=y.real, shunt_loss_mw=y.real, shunt_mvar=y.imag)
        if from_closed and to_closed:
            yield line

    def add_load(self, element: Element, p_mw: float, q_mvar: float) -> None:
        scaling = element.number("scaling", 1)
        add_to_bus(self.buses, element.whole("bus"), load_mw=scaling * p_mw, load_mvar=scaling * q_mvar)

    def add_shunt(self, element: Element, p_mw: float, q_mvar: float) -> None:
        """pandapower counts a shunt's Mvar as drawn, and `Bus` counts them as injected."""
        add_to_bus(self.buses, element.whole("bus"), shunt_mw=p_mw, shunt_mvar=-q_mvar)

    def add_loads(self) -> None:
        for load in self.active("load") + self.active("storage"):
            for column in load.cells:
                if column.startswith(("const_z_", "const_i_")) and load.number(column, 0):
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

    def machines(self) -> Iterator[Generator]:
        """Yield a generator for each `ext_grid` and `gen`, the elements that hold a voltage."""
        for element in self.active("ext_grid") + self.active("gen"):
            generator = Generator(element.whole("bus"), p_min_mw=-inf, v_pu=element.number("vm_pu"))
            if element.table == "ext_grid" or element.flag("slack"):
                yield self.with_cost(element, _with_limits(element, generator))
                continue
            p_mw = element.number("p_mw") * element.number("scaling", 1)
            generator = replace(generator, p_min_mw=min(0, p_mw), p_max_mw=max(0, p_mw), p_mw=p_mw)
            generator = _with_limits(element, generator)
            if not element.flag("controllable", default=True):
                generator = replace(generator, p_min_mw=p_mw, p_max_mw=p_mw)
            yield self.with_cost(element, generator)

    def static_generators(self) -> Iterator[Generator]:
        for sgen in self.active("sgen"):
            p_mw, q_mvar = (sgen.number(column) * sgen.number("scaling", 1) for column in ("p_mw", "q_mvar"))
            generator = Generator(sgen.whole("bus"), min(0, p_mw), p_mw, q_mvar, q_mvar, p_mw=p_mw, q_mvar=q_mvar)
            if sgen.flag("controllable"):
                yield self.with_cost(sgen, _with_limits(sgen, generator))
            else:
                yield self.with_cost(sgen, replace(generator, solar=p_mw >= 0))

    def add_cost(self, cost: Element) -> None:
        reactive = cost.text("power_type") == "q"
        if reactive or any(
            cost.number(column, 0) for column in ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")
        ):
            self.notes.append("the costs of reactive power are not used")
        if not reactive and self.costs.setdefault((cost.text("et"), cost.whole("element")), cost) is not cost:
            raise cost.error(f"{cost.text('et')} {cost.whole('element')} already has a cost")

    def with_cost(self, element: Element, generator: Generator) -> Generator:
        cost = self.costs.get((element.table, element.whole("index")))
        if cost is None:
            if element.table == "sgen":
                return replace(generator, cost=(0.0, 0.0, 0.0))
            self.notes.append(DEFAULT_COST_NOTE)
            return generator
        if cost.table == "pwl_cost":
            return replace(generator, cost_points=_cost_points(cost))
        a, b, c = (cost.number(column, 0) for column in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"))
        return replace(generator, cost=(a, b, c))


def _with_limits(element: Element, generator: Generator) -> Generator:
    if element.flag("reactive_capability_curve"):
        raise element.error("a reactive capability curve is not supported")
    return replace(
        generator,
        p_min_mw=element.number("min_p_mw", generator.p_min_mw),
        p_max_mw=element.number("max_p_mw", generator.p_max_mw),
        q_min_mvar=element.number("min_q_mvar", generator.q_min_mvar),
        q_max_mvar=element.number("max_q_mvar", generator.q_max_mvar),
    )


def _cost_points(cost: Element) -> tuple[tuple[float, float], ...]:
    """Convert pieces [from MW, to MW, slope] to corners. In pandapower the first piece's line passes through 0."""
    pieces = cost.cells.get("points")
    if not (isinstance(pieces, list) and pieces and all(isinstance(p, list) and len(p) == 3 for p in pieces)):
        raise cost.error("points must be a list of [from MW, to MW, slope]")
    corners: list[tuple[float, float]] = []
    for piece in pieces:
        start, end, slope = (replace(cost, cells={"points": value}).number("points") for value in piece)
        corners = corners or [(start, start * slope)]
        if start != corners[-1][0]:
            raise cost.error("each piece must start where the one before it ends")
        corners.append((end, corners[-1][1] + (end - start) * slope))
    return tuple(corners)
