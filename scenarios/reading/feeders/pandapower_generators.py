"""Convert pandapower's `ext_grid`, `gen` and `sgen` elements, with their limits and costs, to generators."""

from dataclasses import replace
from math import inf

from online.utility.balanced.feeder import Generator
from scenarios.reading.feeders.common import DEFAULT_COST_NOTE
from scenarios.reading.feeders.pandapower_file import Element


class GeneratorReader:
    """Converts the elements of one network, and adds to `notes` what it assumes."""

    def __init__(self, costs: list[Element], options: Element, notes: list[str], legacy: bool) -> None:
        self.options, self.notes, self.legacy = options, notes, legacy
        self.costs: dict[tuple[str, int], Element] = {}
        for cost in costs:
            self.add_cost(cost)

    def machine(self, element: Element) -> Generator:
        """Convert an `ext_grid` or a `gen`, the elements that hold a voltage in a power flow."""
        generator = Generator(element.whole("bus"), p_min_mw=-inf, v_pu=element.number("vm_pu"))
        if element.table == "ext_grid" or element.flag("slack"):
            if element.flag("controllable"):
                self.notes.append("a substation holds its vm_pu, even if it is controllable")
            return self.with_cost(element, _with_limits(element, generator))
        if self.options.flag("enforce_q_lims"):
            self.notes.append(
                "the stored option enforce_q_lims is not applied to a gen by the command `powerflow`"
            )
        p_mw = self.set_point(element, "p_mw", "enforce_p_lims")
        generator = _with_limits(
            element, replace(generator, p_min_mw=min(0, p_mw), p_max_mw=max(0, p_mw), p_mw=p_mw)
        )
        if not element.flag("controllable", default=True):
            generator = replace(generator, p_min_mw=p_mw, p_max_mw=p_mw, holds_voltage=True)
        return self.with_cost(element, generator)

    def static_generator(self, sgen: Element) -> Generator:
        p_mw = self.set_point(sgen, "p_mw", "enforce_p_lims")
        q_mvar = self.set_point(sgen, "q_mvar", "enforce_q_lims")
        generator = Generator(sgen.whole("bus"), min(0, p_mw), p_mw, q_mvar, q_mvar, p_mw=p_mw, q_mvar=q_mvar)
        if sgen.flag("controllable"):
            return self.with_cost(sgen, _with_limits(sgen, generator))
        if sgen.flag("reactive_capability_curve") and self.options.flag("enforce_q_lims"):
            raise sgen.error("a reactive capability curve is not supported")
        if p_mw > 0:
            self.notes.append(
                "an sgen that is not controllable counts as PV: it follows pv_scale, and may be curtailed"
            )
        if not self.legacy and self.costs.pop(("sgen", sgen.whole("index")), None) is not None:
            self.notes.append("the cost of an sgen that is not controllable is not used, as in pandapower's OPF")
        return self.with_cost(sgen, replace(generator, solar=p_mw >= 0))

    def set_point(self, element: Element, column: str, option: str) -> float:
        """Return a scaled output. If `option` is stored, the output is first clipped to the element's limits."""
        value = element.number(column)
        if self.options.flag(option):
            value = min(max(value, element.number(f"min_{column}", -inf)), element.number(f"max_{column}", inf))
        return value * element.number("scaling", 1)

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
