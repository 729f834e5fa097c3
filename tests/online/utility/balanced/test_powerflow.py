from dataclasses import replace
from math import sqrt
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scenarios
from online.errors import InputError
from online.utility.balanced.feeder import Bus, Feeder, Generator, Line, Substation
from online.utility.balanced.powerflow import PowerFlow, base_case_flow
from scenarios.reading.feeders import read_feeder

FEEDERS = Path(scenarios.__file__).parent / "feeders"


def two_buses(r_pu, x_pu, *generators):
    buses = (Bus(1), Bus(2, load_mw=1.0))
    return Feeder("pair", buses, (Line(1, 2, r_pu, x_pu),), (Substation(1),), (Generator(1), *generators))


@pytest.mark.parametrize(
    ("capacitors", "loss_mw", "lowest_pu", "bus"), [(0, 0.107463, 0.933659, 52), (1, 0.096187, 0.969981, 37)]
)
def test_sce56_matches_a_power_flow_computed_outside_this_project(capacitors, loss_mw, lowest_pu, bus):
    feeder = read_feeder(FEEDERS / "sce56")
    buses = tuple(replace(b, capacitor_mvar=capacitors * b.capacitor_mvar) for b in feeder.buses)
    flow = base_case_flow(replace(feeder, buses=buses), pv_scale=0)
    assert flow.loss_mw == pytest.approx(loss_mw, abs=1e-6)
    assert flow.voltage_pu.min() == pytest.approx(lowest_pu, abs=1e-6)
    assert buses[flow.voltage_pu.argmin()].id == bus


@pytest.mark.parametrize(
    ("evs", "mvar", "substation_mw", "voltage_pu"),
    [
        ((66, 70, 83, 81), (0.663, 0.410, 1.5), 0.571, (1.031, 0.941, 1.020, 1.015, 0.948, 0.944)),
        ((99, 30, 84, 87), (0.590, 0.439, 1.5), 0.520, (1.025, 0.974, 1.019, 1.013, 0.973, 0.969)),
    ],
    ids=["nearest", "optimal"],
)
def test_sce56_paper_gives_the_printed_results(evs, mvar, substation_mw, voltage_pu):
    """You, Low et al., Scheduling of EV Battery Swapping, Part I, IEEE TCNS 5(4), 2018: 300 EVs at 10 kW."""
    feeder = read_feeder(FEEDERS / "sce56-paper")

    def at(*buses):
        return [feeder.index[str(bus)] for bus in buses]

    injection = np.array([-complex(bus.load_mw, bus.load_mvar) for bus in feeder.buses])
    injection[at(5, 16, 31, 43)] -= 0.01 * np.array(evs)
    injection[at(4, 26, 34)] += 2.5 + 1j * np.array(mvar)
    flow = PowerFlow(feeder).solve(injection)
    assert flow.voltage_pu[at(5, 16, 31, 43, 18, 19)] == pytest.approx(voltage_pu, abs=0.003)
    assert flow.substation_mva[0].real == pytest.approx(substation_mw, abs=0.004)


def random_forest(rng):
    roots = rng.integers(1, 4)
    size = roots + rng.integers(0, 25)
    ids = rng.permutation(size).tolist()
    lines = []
    for k in range(roots, size):
        ends = rng.permutation([ids[k], ids[rng.integers(k)]]).tolist()
        r_pu, x_pu = rng.uniform(0, 0.01, 2) * (rng.random(2) < 0.8)
        lines.append(Line(*ends, r_pu, x_pu, tap=rng.choice([1, 0.97, 1.04])))
    buses = [Bus(k, shunt_mw=rng.uniform(0, 0.05), shunt_mvar=rng.uniform(-0.1, 0.1)) for k in range(size)]
    substations = [Substation(bus, rng.uniform(0.98, 1.05)) for bus in ids[:roots]]
    return Feeder("random", tuple(buses), tuple(lines), tuple(substations), ())


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.integers(0, 2**32))
def test_a_flow_satisfies_the_branch_flow_equations_of_baran_and_wu(seed):
    rng = np.random.default_rng(seed)
    feeder = random_forest(rng)
    injection = rng.uniform(-0.3, 0.2, (len(feeder.buses), 2)) @ [1, 1j]
    flow, tree = PowerFlow(feeder).solve(injection), feeder.tree
    v, z = flow.voltage_pu**2, tree.r_pu + 1j * tree.x_pu
    v_sent, v_received = v[tree.parent] / tree.parent_tap**2, v[tree.child] / tree.child_tap**2
    squared_current = abs(flow.sent_mva) ** 2 / v_sent

    assert flow.converged
    assert flow.voltage_pu[tree.roots] == pytest.approx([s.v_pu for s in feeder.substations])
    drop = 2 * (z.conj() * flow.sent_mva).real - abs(z) ** 2 * squared_current
    assert v_sent - v_received == pytest.approx(drop, abs=1e-8)
    assert flow.sent_mva - flow.received_mva == pytest.approx(z * squared_current, abs=1e-8)
    assert flow.loss_mw == pytest.approx(tree.r_pu @ squared_current, abs=1e-8)
    surplus = injection - v * [complex(bus.shunt_mw, -bus.shunt_mvar) for bus in feeder.buses]
    surplus[tree.roots] += flow.substation_mva
    surplus[tree.child] += flow.received_mva
    np.subtract.at(surplus, tree.parent, flow.sent_mva)
    assert abs(surplus).max() < 1e-8


def test_it_converges_to_the_upper_solution_close_to_voltage_collapse():
    """Through a resistance r, V^2 - V + r P = 0, which has no solution beyond P = 1 / 4r."""
    flow = base_case_flow(two_buses(0.25, 0), load_scale=0.999)
    assert flow.voltage_pu[1] == pytest.approx((1 + sqrt(1 - 0.999)) / 2, abs=1e-7)


@pytest.mark.parametrize("load_mw", [1.001, 4, 1e300, np.inf, np.nan])
def test_an_impossible_load_gives_no_figures_and_no_warning(load_mw):
    flow = PowerFlow(two_buses(0.25, 0)).solve([0, -load_mw])
    assert not flow.converged
    assert np.isnan([*flow.voltage_pu, *flow.sent_mva, *flow.substation_mva, flow.loss_mw]).all()


def test_a_feeder_that_cannot_carry_its_own_load_is_bad_input():
    with pytest.raises(InputError, match="pair: the power flow does not converge with 2 MW"):
        base_case_flow(two_buses(0.25, 0), load_scale=2)


def test_one_injection_is_not_spread_over_every_bus():
    with pytest.raises(ValueError, match="expected 2 injections"):
        PowerFlow(two_buses(0.1, 0)).solve([1.0])


def test_a_held_voltage_carries_a_load_that_would_otherwise_collapse():
    """With both ends at 1 p.u., P = sin(angle) / x, and each end supplies (1 - cos(angle)) / x."""
    assert not PowerFlow(two_buses(0, 0.6)).solve([0, -1]).converged
    flow = base_case_flow(two_buses(0, 0.6, Generator(2, v_pu=1.0)))
    assert flow.voltage_pu == pytest.approx([1, 1])
    assert flow.substation_mva[0] == pytest.approx(1 + 1j * (1 - 0.8) / 0.6)


def test_solar_follows_its_scale_and_the_substations_own_output_is_what_balances():
    generators = Generator(1, p_mw=9), Generator(1, p_mw=0.2, solar=True), Generator(2, p_mw=0.3, q_mvar=0.1)
    flow = base_case_flow(two_buses(0, 0, *generators), load_scale=2, pv_scale=0.5)
    assert flow.substation_mva[0] == pytest.approx(2 - 0.1 - 0.3 - 0.1j)
