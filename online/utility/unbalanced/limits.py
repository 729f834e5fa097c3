"""The limits of an unbalanced feeder at one background load, as bounds on a vector of measurements.

The measurements are phasors: each voltage in p.u., then each current as a share of its rating. Last come the
source's MW and Mvar, which are real. A phasor's value is its magnitude.

Most published feeders break some limit with no station load. Such a limit gives way to the background's own value
plus an allowance, so that stations may make it only slightly worse. If a voltage limit is broken anywhere, the
same goes for the voltages that are within the allowance of it. A large feeder always has one that is just inside,
which would otherwise leave no room at all.
"""

from dataclasses import dataclass

import numpy as np

from online.arrays import Floats
from online.utility.grid import Breach
from online.utility.unbalanced.circuit import PhaseFlow, Phasors
from online.utility.unbalanced.feeder import UnbalancedFeeder

_SUPPLY_KEYS = (("p_min_mw", "p_max_mw", "MW"), ("q_min_mvar", "q_max_mvar", "Mvar"))


def measure(feeder: UnbalancedFeeder, flow: PhaseFlow) -> Phasors:
    voltages, currents = feeder.voltages, feeder.currents
    return np.concatenate(
        [
            (flow.node_v[voltages.plus] - flow.node_v[voltages.minus]) / voltages.base_v,
            flow.conductor_a[currents.conductor] / (feeder.line_limit_scale * currents.rating_a),
            [flow.supplied_mva.real, flow.supplied_mva.imag],
        ]
    )


def values(measured: Phasors) -> Floats:
    found: Floats = np.abs(measured)
    found[-2:] = measured[-2:].real
    return found


def slopes(measured: Phasors, jacobian: Phasors) -> Floats:
    """How each value changes with each station's load."""
    size = np.abs(measured)
    direction = np.where(size > 0, measured.conj() / np.maximum(size, 1e-300), 1)
    direction[-2:] = 1
    found: Floats = (direction[:, None] * jacobian).real
    return found


@dataclass(frozen=True)
class PhaseLimits:
    """Limit i is the lower bound of measurement i. The upper bounds follow, in the same order."""

    feeder: UnbalancedFeeder
    low: Floats
    high: Floats

    @classmethod
    def stated(cls, feeder: UnbalancedFeeder) -> "PhaseLimits":
        sizes, supply = (len(feeder.voltages.bus), len(feeder.currents.conductor), 1, 1), feeder.supply
        low = np.repeat([feeder.v_min_pu, -np.inf, supply.p_min_mw, supply.q_min_mvar], sizes)
        return cls(feeder, low, np.repeat([feeder.v_max_pu, 1.0, supply.p_max_mw, supply.q_max_mvar], sizes))

    @classmethod
    def given(cls, feeder: UnbalancedFeeder, idle: Phasors) -> "PhaseLimits":
        """The limits that stations must keep, where `idle` is measured with no station load."""
        limits, value, nodes = cls.stated(feeder), values(idle), len(feeder.voltages.bus)
        voltage_pu, loading = value[:nodes], value[nodes:-2]
        if voltage_pu.min() < feeder.v_min_pu:
            limits.low[:nodes] = np.minimum(feeder.v_min_pu, voltage_pu - feeder.v_allowance_pu)
        if voltage_pu.max() > feeder.v_max_pu:
            limits.high[:nodes] = np.maximum(feeder.v_max_pu, voltage_pu + feeder.v_allowance_pu)
        limits.high[nodes:-2] = np.where(loading > 1, loading + feeder.line_allowance, 1)
        return limits

    def excess(self, measured: Phasors) -> Floats:
        """How far each limit is broken. It is negative for one that holds."""
        value = values(measured)
        return np.concatenate([self.low - value, value - self.high])

    def breaches(self, measured: Phasors) -> list[Breach]:
        """The worst breach of each kind of limit, with the key that relaxes it."""
        feeder, value, nodes = self.feeder, values(measured), len(self.feeder.voltages.bus)
        under, over = self.excess(measured).reshape(2, -1)
        found = []
        for excess, limit, side, key in ((under, self.low, "below", "min"), (over, self.high, "above", "max")):
            if count := int((excess[:nodes] > 0).sum()):
                i = int(excess[:nodes].argmax())
                text = (
                    f"node {feeder.voltage_name(i)} is at {value[i]:.4f} p.u., {side} its limit of {limit[i]:.5g}"
                )
                others = f" ({count:,} nodes are {side} theirs)" if count > 1 else ""
                found.append(Breach("voltage", f"{text}{others}; grid.v_{key}_pu relaxes it"))
        if (broken := over[nodes:-2] > 0).any():
            i, count = int(over[nodes:-2].argmax()), len({*np.array(feeder.currents.element)[broken]})
            text = f"{feeder.currents.element[i]} carries {value[nodes + i]:.2%} of its rated current"
            others = f" ({count:,} lines and transformers are overloaded)" if count > 1 else ""
            found.append(
                Breach("line", f"{text} at {feeder.currents.node[i]}{others}; grid.line_limit_scale relaxes it")
            )
        for i, (low_key, high_key, unit) in enumerate(_SUPPLY_KEYS, -2):
            if max(under[i], over[i]) > 0:
                key = low_key if under[i] > 0 else high_key
                text = (
                    f"the substation at bus {feeder.supply.bus} supplies {value[i]:.4g} {unit}, beyond its limit "
                    f"of {getattr(feeder.supply, key):g}; another {key} in [[generators]] relaxes it"
                )
                found.append(Breach("substation", text))
        return found
