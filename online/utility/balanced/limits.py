"""Check an AC power flow against the feeder's limits, the paper's (4), and say which key relaxes a broken one.

Voltages are (4a), a substation's supply is (4b) and (4c), and line flows are (4d).
"""

import numpy as np

from online.utility.balanced.feeder import Feeder
from online.utility.balanced.powerflow import Flow
from online.utility.grid import Breach

TOLERANCE = 2e-6
"""The excess that is allowed, in p.u. of voltage or as a share of a power limit. It covers the solver's error."""


def breaches(feeder: Feeder, flow: Flow, pv_scale: float | None = None) -> list[Breach]:
    """List the worst breach of each limit. A substation holds its own voltage, so that voltage is not checked.

    With a `pv_scale`, the PV at a substation is part of its supply. With none, the flow had it as an injection.
    """
    if not flow.converged:
        return [Breach("voltage", "the voltage collapses, so no power flow exists; lower grid.load_scale")]
    found = _voltage_breaches(feeder, flow) + _line_breaches(feeder, flow)
    return found + _substation_breaches(feeder, flow, pv_scale)


def _voltage_breaches(feeder: Feeder, flow: Flow) -> list[Breach]:
    buses = [feeder.buses[i] for i in feeder.tree.child]
    voltage = flow.voltage_pu[feeder.tree.child]
    found = []
    for key, side, sign in (("v_min_pu", "below", 1), ("v_max_pu", "above", -1)):
        limit = np.array([getattr(bus, key) for bus in buses])
        excess = sign * (limit - voltage)
        if count := int((excess > TOLERANCE).sum()):
            i = int(excess.argmax())
            others = f" ({count} buses are {side} theirs)" if count > 1 else ""
            text = f"bus {buses[i].id} is at {voltage[i]:.4f} p.u., {side} its limit of {limit[i]:g}{others}"
            remedy = f"grid.{key} relaxes it"
            if any(gen.holds_voltage and str(gen.bus) == str(buses[i].id) for gen in feeder.generators):
                remedy = "its generator lacks the Mvar to hold that voltage, and [[generators]] replaces it"
            found.append(Breach("voltage", f"{text}; {remedy}"))
    return found


def _line_breaches(feeder: Feeder, flow: Flow) -> list[Breach]:
    tree, ratings = feeder.tree, feeder.tree.ratings
    k, at_parent = ratings.line, ratings.at_parent
    sending_pu = flow.voltage_pu[tree.parent] / tree.parent_tap
    receiving_pu = flow.voltage_pu[tree.child] / tree.child_tap
    voltage_pu = np.where(at_parent, sending_pu[k], receiving_pu[k])
    series_mva = np.where(at_parent, flow.sent_mva[k], -flow.received_mva[k])
    mva = np.abs(series_mva + ratings.shunt.conj() * voltage_pu**2)
    loading = mva / ratings.limit_mva / np.where(ratings.current, voltage_pu, 1)
    if not (loading > 1 + TOLERANCE).any():
        return []
    i = int(loading.argmax())
    line = feeder.lines[tree.line[k[i]]]
    carried = f"{mva[i]:.4g} MVA, above its limit of {ratings.limit_mva[i]:.4g}"
    if ratings.current[i]:
        carried = f"{loading[i]:.2%} of its rated current"
    text = f"the line from bus {line.from_bus} to bus {line.to_bus} carries {carried}"
    return [Breach("line", f"{text}; grid.line_limit_scale relaxes it")]


def _substation_breaches(feeder: Feeder, flow: Flow, pv_scale: float | None) -> list[Breach]:
    found = []
    for substation, supplied in zip(feeder.substations, flow.substation_mva, strict=True):
        gens = [gen for gen in feeder.generators if str(gen.bus) == str(substation.bus)]
        firm, solar = [gen for gen in gens if not gen.solar], [gen for gen in gens if gen.solar]
        slack = 10 * TOLERANCE * max(1.0, abs(supplied))
        for key, value, unit, sign in (
            ("p_max_mw", supplied.real, "MW", 1),
            ("p_min_mw", supplied.real, "MW", -1),
            ("q_max_mvar", supplied.imag, "Mvar", 1),
            ("q_min_mvar", supplied.imag, "Mvar", -1),
        ):
            limit = sum(getattr(gen, key) for gen in firm)
            if pv_scale is not None:
                limit += (pv_scale if unit == "MW" else 1) * sum(getattr(gen, key) for gen in solar)
            if sign * (value - limit) > slack:
                text = (
                    f"the substation at bus {substation.bus} supplies {value:.4g} {unit}, beyond its limit of "
                    f"{limit:g}; a [[generators]] table for that bus with another {key} relaxes it"
                )
                found.append(Breach("substation", text))
    return found
