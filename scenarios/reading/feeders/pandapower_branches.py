"""Convert pandapower's lines, transformers and switches to pi sections, per unit on 1 MVA."""

from cmath import phase, rect
from dataclasses import dataclass, replace
from math import asin, copysign, degrees, inf, pi, radians, sqrt

from online.utility.balanced.feeder import Line, Rating
from scenarios.reading.feeders.pandapower_file import Element

_SWITCH_R_OVER_X = 2.0
"""pandapower's default for a bus-bus switch that has an impedance."""
_ALPHA_PER_K = 0.004
"""pandapower's default for the rise of a line's resistance with its temperature."""
UNRATED_KA = 99_999
"""pandapower's converters write this for a line with no rating."""


@dataclass(frozen=True)
class PiSection:
    """A line with an admittance to earth at each end of its series impedance."""

    line: Line
    from_y: complex = 0
    to_y: complex = 0

    def shunts(self, from_closed: bool, to_closed: bool) -> tuple[complex, complex]:
        """Return the admittance that it adds to each bus. If one end is open, the other end sees all of it."""
        z = complex(self.line.r_pu, self.line.x_pu)
        from_y = self.from_y + (0 if to_closed else self.to_y / (1 + z * self.to_y))
        to_y = self.to_y + (0 if from_closed else self.from_y / (1 + z * self.from_y))
        return from_closed * from_y / self.line.tap**2, to_closed * to_y

    def rated(self, from_mva: float, to_mva: float, *, current: bool = True) -> "PiSection":
        """Add a rating at each terminal. A current is given as the MVA that it carries at the base voltage."""
        from_mva *= self.line.tap if current else 1
        added = Rating(True, from_mva, self.from_y, current), Rating(False, to_mva, self.to_y, current)
        ratings = (*self.line.terminal_ratings, *(rating for rating in added if rating.limit_mva < inf))
        return replace(self, line=replace(self.line, terminal_ratings=ratings))


def rated_mva(element: Element, column: str, base_kv: float) -> float:
    """Return what a rating in kA carries at the base voltage. A blank, a zero and `UNRATED_KA` mean no limit."""
    rated_ka = element.number(column, inf)
    return sqrt(3) * base_kv * rated_ka if rated_ka and rated_ka < UNRATED_KA else inf


def line_section(line: Element, base_kv: float, to_base_kv: float, f_hz: float, options: Element) -> PiSection:
    length_km, parallel = line.number("length_km"), line.positive("parallel", 1)
    ohm_per_km = complex(line.number("r_ohm_per_km"), line.number("x_ohm_per_km"))
    if options.flag("consider_line_temperature"):
        alpha = line.number("alpha", 0 if "alpha" in line.cells else _ALPHA_PER_K)
        ohm_per_km += ohm_per_km.real * alpha * (line.number("temperature_degree_celsius") - 20)
    siemens_per_km = complex(line.number("g_us_per_km", 0) / 1e6, 2 * pi * f_hz * line.number("c_nf_per_km") / 1e9)
    z = ohm_per_km * length_km / parallel / base_kv**2
    y = siemens_per_km * length_km * parallel * base_kv**2
    limit_mva = _limit_mva(line, rated_mva(line, "max_i_ka", base_kv))
    series = Line(line.whole("from_bus"), line.whole("to_bus"), z.real, z.imag, 1.0, limit_mva)
    return PiSection(series, y / 2, y / 2).rated(limit_mva, limit_mva * to_base_kv / base_kv)


def switch_section(switch: Element, base_kv: float, options: Element) -> PiSection:
    r_over_x = options.number("switch_rx_ratio", _SWITCH_R_OVER_X)
    x_pu = max(0, switch.number("z_ohm", 0)) / base_kv**2 / sqrt(1 + r_over_x**2)
    section = PiSection(Line(switch.whole("bus"), switch.whole("element"), r_over_x * x_pu, x_pu))
    limit_mva = rated_mva(switch, "in_ka", base_kv) if x_pu else inf
    return section.rated(limit_mva, limit_mva)


def trafo_section(trafo: Element, hv_base_kv: float, lv_base_kv: float, options: Element) -> PiSection:
    """Convert a transformer. Its impedances are referred to the low-voltage winding at its tapped voltage."""
    hv_kv, lv_kv, shift_deg = _tapped(trafo)
    sn_mva, parallel = trafo.positive("sn_mva"), trafo.positive("parallel", 1)
    referral = (lv_kv / lv_base_kv) ** 2 / parallel
    vk, vkr = trafo.number("vk_percent") / 100, trafo.number("vkr_percent") / 100
    if abs(vkr) > abs(vk):
        raise trafo.error("vkr_percent is above vk_percent")
    z = complex(vkr, copysign(sqrt(vk**2 - vkr**2), vk)) / sn_mva * referral
    iron_mw, idle_mva = trafo.number("pfe_kw") / 1e3, trafo.number("i0_percent") / 100 * sn_mva
    y = complex(iron_mw, -sqrt(max(0, idle_mva**2 - iron_mw**2))) / referral

    hv_y = lv_y = y / 2
    if options.text("trafo_model") != "pi" and z:
        # The magnetising branch sits between the two leakage impedances: turn that star into a delta.
        hv_z = complex(
            z.real * trafo.number("leakage_resistance_ratio_hv", 0.5),
            z.imag * trafo.number("leakage_reactance_ratio_hv", 0.5),
        )
        lv_z = z - hv_z
        z += hv_z * lv_z * y
        hv_y, lv_y = y * lv_z / z, y * hv_z / z
    tap = (hv_kv / hv_base_kv) / (lv_kv / lv_base_kv)
    limit_mva = _limit_mva(trafo, sn_mva)
    line = Line(trafo.whole("hv_bus"), trafo.whole("lv_bus"), z.real, z.imag, tap, limit_mva, shift_deg)
    section = PiSection(line, hv_y, lv_y)
    if options.text("trafo_loading") == "power":
        return section.rated(limit_mva, limit_mva, current=False)
    # Each winding may carry the current that gives the rated power at its own rated voltage, whatever the tap.
    return section.rated(
        limit_mva * hv_base_kv / trafo.number("vn_hv_kv"), limit_mva * lv_base_kv / trafo.number("vn_lv_kv")
    )


def _tapped(trafo: Element) -> tuple[float, float, float]:
    """Return the two windings' voltages in kV and the phase shift in degrees, at the saved tap positions."""
    for column in ("tap_dependency_table", "tap_dependent_impedance"):
        if trafo.flag(column):
            raise trafo.error(f"a tap characteristic ({column}) is not supported")
    kv = {"hv": trafo.positive("vn_hv_kv"), "lv": trafo.positive("vn_lv_kv")}
    shift_deg = trafo.number("shift_degree", 0)
    for tap in ("tap", "tap2"):
        side = trafo.text(f"{tap}_side")
        if side not in kv or not (trafo.has(f"{tap}_pos") and trafo.has(f"{tap}_neutral")):
            continue
        kind = trafo.text(f"{tap}_changer_type")
        if f"{tap}_changer_type" not in trafo.cells:  # Format 2 has a flag in place of the type.
            kind = "Ideal" if trafo.flag(f"{tap}_phase_shifter") else "Ratio"
        steps = trafo.number(f"{tap}_pos") - trafo.number(f"{tap}_neutral")
        change = steps * trafo.number(f"{tap}_step_percent", 0) / 100
        step_deg = trafo.number(f"{tap}_step_degree", 0)
        if abs(change) >= 1:
            raise trafo.error(f"{tap}_pos changes the voltage by {change:.0%}")
        direction = 1 if side == "hv" else -1
        if kind == "Ideal":
            shift_deg += direction * (steps * step_deg or degrees(2 * asin(change / 2)))
        elif kind in ("Ratio", "Symmetrical"):
            factor = 1 + rect(change, radians(step_deg))
            kv[side] *= abs(factor)
            shift_deg += direction * degrees(phase(factor))
        elif kind not in ("", "None", "nan") and steps:
            raise trafo.error(f"a tap changer of type {kind!r:.40} is not supported")
    return kv["hv"], kv["lv"], shift_deg


def _limit_mva(element: Element, nameplate_mva: float) -> float:
    """Return a branch's limit. A loading of zero means no limit, as it does in pandapower's OPF."""
    share = element.positive("df", 1) * element.number("max_loading_percent", 100) / 100
    return nameplate_mva * share * element.positive("parallel", 1) if share else inf
