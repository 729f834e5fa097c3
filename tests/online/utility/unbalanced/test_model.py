"""The unbalanced grid model against OpenDSS's own answers."""

import gc
from dataclasses import replace

import numpy as np
import pytest

from online.protocol.messages import Balance, Joint, Verify
from online.utility.grid import Conditions
from online.utility.party import Utility
from online.utility.unbalanced import pool
from online.utility.unbalanced.model import UnbalancedGrid
from scenarios.reading.feeders import read_feeder
from scenarios.reading.unbalanced_grid import connect
from tests import wheels
from tests.opendss_oracle import HUNTING, LATERAL, PROTECTION, Oracle

FLAT = Conditions()
LIMITS = {"rated": ("Line.trunk", "Line.west", "Transformer.shop", "Transformer.reg"), "delta": ("shop",)}
WIRINGS = {
    "east": "bus1=east phases=3 kv=12.47",
    "east.3": "bus1=east.3 phases=1 kv=7.2",
    "east.1.2": "bus1=east.1.2 phases=1 conn=delta kv=12.47",
    "spur": "bus1=spur.2 phases=1 kv=7.2",
    "west": "bus1=west phases=3 kv=12.47",
    "shop": "bus1=shop phases=3 conn=delta kv=0.48",
    "shop.3.1": "bus1=shop.3.1 phases=1 conn=delta kv=0.48",
    "head": "bus1=head phases=3 kv=12.47",
}


@pytest.fixture
def master(tmp_path):
    def write(more=""):
        (path := tmp_path / "master.dss").write_text(LATERAL + more)
        return path

    return write


def grid_of(path, buses, *, exactly=False, **changes):
    feeder = replace(read_feeder(path), **changes)
    return UnbalancedGrid(feeder, [connect(feeder, bus, "") for bus in buses], 1.0, exactly=exactly)


def capacity_mw(grid, conditions=FLAT):
    return grid.fit(conditions, np.zeros(1), np.array([40.0])).load[0]


@pytest.mark.parametrize("bus", WIRINGS)
def test_a_station_gets_nearly_all_of_the_true_capacity_and_never_more(master, bus):
    grid, true_mw = grid_of(master(), [bus]), Oracle(master(), [WIRINGS[bus]])
    true_mw = true_mw.capacity_mw({"shop": 0.5, "shop.3.1": 0.5, "head": 12}.get(bus, 2), **LIMITS)
    assert 0.995 * true_mw < capacity_mw(grid) < true_mw
    assert grid.verify(FLAT, np.array([0.995 * true_mw])).feasible
    refusal = grid.verify(FLAT, np.array([1.0001 * true_mw]))
    assert not refusal.feasible
    assert refusal.limit.bound / refusal.limit.weight[0] == pytest.approx(true_mw, rel=5e-3)


@pytest.mark.parametrize("load_scale", [0.3, 1.2])
def test_the_regulator_settles_on_the_background_and_is_then_held(master, load_scale):
    oracle = Oracle(master(), [WIRINGS["east"]], [f"Set LoadMult={load_scale}"]).solve([0.5])
    flow = grid_of(master(), ["east"]).operate(Conditions(load_scale, 2.0), np.array([0.5]))
    to_earth = [pu for node, pu in oracle.voltage_pu.items() if not node.startswith("shop")]
    assert flow.voltage_pu == pytest.approx([*to_earth, *oracle.line_to_line_pu("shop")], abs=1e-6)
    assert flow.cost_per_h == pytest.approx(60 * oracle.supplied_mw, rel=1e-6)
    held_pu = oracle.voltage_pu["head.1"]
    oracle.engine(["Set ControlMode=static", "Load.station0.kw=2000", "Solve"])
    assert oracle.voltage_pu["head.1"] > held_pu + 0.005


@pytest.mark.parametrize("more", ["Set LoadMult=0.5", "Set Year=10 %Growth=5", "Set Mode=daily\nSet LoadMult=0.7"])
def test_a_station_draws_its_load_whatever_the_file_does_to_other_loads(master, more):
    grid = grid_of(master(more), ["head"])
    idle, loaded = (grid.operate(Conditions(0.8), np.array([mw])).p_mw[0] for mw in (0.0, 1.0))
    assert loaded - idle == pytest.approx(1.0, abs=1e-4)


@pytest.mark.parametrize("more", [HUNTING, f"{HUNTING}Solve"])
def test_controls_that_hunt_are_held_and_the_limits_still_bind(master, more):
    load_mw = capacity_mw(grid_of(master(more), ["east"]))
    held = (f"{HUNTING}Disable CapControl.c\nCapacitor.c.states=[{state}]" for state in (0, 1))
    true_mw = [Oracle(master(text), [WIRINGS["east"]]).capacity_mw(2, **LIMITS) for text in held]
    assert any(load_mw == pytest.approx(mw, rel=0.005) for mw in true_mw)


def test_no_protective_device_cuts_a_station_off_as_the_background_grows(master):
    assert Oracle(master(PROTECTION), before=["Set LoadMult=2"]).voltage_pu["spur.2"] < 0.1
    flow = grid_of(master(PROTECTION), ["spur"]).operate(Conditions(2.0), np.array([0.1]))
    oracle = Oracle(master(), [WIRINGS["spur"]], ["Set LoadMult=2"]).solve([0.1])
    assert flow.p_mw[0] == pytest.approx(oracle.supplied_mw, rel=1e-6)


def test_a_station_returns_its_current_through_earth_and_not_a_floating_star_point(master):
    path = master("New Capacitor.c bus1=east bus2=east.4.4.4 kvar=100 kv=12.47\nCalcVoltageBases")
    flow = grid_of(path, ["east.3"]).operate(FLAT, np.array([0.2]))
    oracle = Oracle(master("New Capacitor.c bus1=east conn=delta kvar=100 kv=12.47"), [WIRINGS["east.3"]])
    assert flow.p_mw[0] == pytest.approx(oracle.solve([0.2]).supplied_mw, rel=1e-6)


def test_a_circuit_of_one_bus_is_limited_by_its_source(tmp_path):
    path = tmp_path / "one.dss"
    path.write_text("New Circuit.one basekv=10 r1=5 x1=1e-6 r0=5 x0=1e-6\nSet VoltageBases=[10]\nCalcVoltageBases")
    assert capacity_mw(grid_of(path, ["sourcebus"])) == pytest.approx(9.5 * 0.5 / 5, rel=1e-3)


def test_a_station_stays_a_constant_power_at_a_low_voltage(master):
    flow = grid_of(master(), ["east"]).operate(FLAT, np.array([6.0]))
    assert flow.voltage_pu.min() < 0.85
    assert flow.p_mw[0] == pytest.approx(Oracle(master(), [WIRINGS["east"]]).solve([6.0]).supplied_mw, rel=1e-6)
    assert {breach.kind for breach in flow.breaches} == {"voltage", "line"}


@pytest.mark.parametrize("seed", range(4))
def test_several_stations_get_what_an_independent_search_finds(master, seed):
    rng = np.random.default_rng(seed)
    buses, upper_mw = rng.choice(list(WIRINGS)[:-1], 4, replace=False), rng.uniform(0.3, 1.5, 4)
    fits = grid_of(master(), buses, exactly=True).fit(FLAT, 0 * upper_mw, upper_mw)
    oracle = Oracle(master(), [WIRINGS[bus] for bus in buses])
    best_mw = oracle.most_mw(upper_mw, **LIMITS)
    assert best_mw.sum() < 0.95 * upper_mw.sum()
    assert oracle.room(fits.load, **LIMITS).min() >= 0
    assert fits.load.sum() > 0.99 * best_mw.sum()
    assert fits.limit.weight @ best_mw == pytest.approx(fits.limit.bound, rel=0.02)


def test_a_load_that_holds_only_while_another_phase_is_loaded_is_refused(master):
    buses, upper_mw = ["east.3", "spur"], np.ones(2)
    oracle, grid = Oracle(master(), [WIRINGS[bus] for bus in buses]), grid_of(master(), buses)
    together_mw = grid_of(master(), buses, exactly=True).fit(FLAT, 0 * upper_mw, upper_mw).load
    assert oracle.room(together_mw, **LIMITS).min() >= 0 > oracle.room_at_every_corner(together_mw, **LIMITS).min()
    assert not grid.verify(FLAT, together_mw).feasible
    fits_mw = grid.fit(FLAT, 0 * upper_mw, upper_mw).load
    assert oracle.room_at_every_corner(fits_mw, **LIMITS).min() >= 0
    assert fits_mw.sum() > 0.99 * oracle.most_mw(upper_mw, Oracle.room_at_every_corner, **LIMITS).sum()


def test_the_marginal_cost_follows_the_losses(master):
    buses, load_mw = ["east", "spur", "head"], np.array([0.3, 0.1, 0.5])
    verdict = grid_of(master(), buses).verify(FLAT, load_mw)
    oracle = Oracle(master(), [WIRINGS[bus] for bus in buses])
    idle_mw, supplied_mw = oracle.supplied_mw, oracle.solve(load_mw).supplied_mw
    slopes = [(oracle.solve(load_mw + step).supplied_mw - supplied_mw) / 1e-3 for step in 1e-3 * np.eye(3)]
    assert np.ptp(slopes) > 0.02
    assert verdict.marginal == pytest.approx(30 * np.array(slopes), rel=0.002)
    assert verdict.cost == pytest.approx(30 * (supplied_mw - idle_mw), rel=0.002)
    assert not verdict.convex


@pytest.mark.parametrize("price_scale", [1.0, 0.0, -1.0])
def test_offers_stay_at_the_limits_and_prove_nothing(master, price_scale):
    buses, conditions, none = ["east", "west"], Conditions(price_scale=price_scale), np.zeros(2)
    grid, oracle = grid_of(master(), buses), Oracle(master(), [WIRINGS[bus] for bus in buses])
    offer = grid.balance(conditions, Balance(0.0, np.array([100.0, 100.0])))
    assert abs(oracle.room(offer.load, **LIMITS).min()) < 0.01
    assert offer.marginal == pytest.approx(100, rel=1e-3)
    travel_cost = np.tile([0.0, 1.0], (10, 1))
    joint = grid.relax(conditions, Joint(0.0, none, none + 5, 1.0, none, 0.1, travel_cost, np.zeros(10, bool)))
    assert joint.shares.sum() == pytest.approx(10)
    assert oracle.room(joint.load, **LIMITS).min() == pytest.approx(0, abs=1e-3)
    assert offer.bound is joint.bound is None
    assert grid.balance(conditions, Balance(0.0, none, total=9.0)).load is None


@pytest.mark.parametrize(
    "more",
    [
        "",
        "New Generator.g bus1=east kv=12.47 kw=200 model=3 maxkvar=500 minkvar=-500 vpu=0.98",
        "New IndMach012.m bus1=shop kv=0.48 kw=50 kva=60 conn=delta",
    ],
)
def test_no_answer_depends_on_an_earlier_one(master, more):
    used, fresh = (grid_of(master(more), ["east", "spur"]) for _ in range(2))
    for load_scale in (1.0, 0.2, 0.4, 1.3, 0.6, 1.0):
        used.verify(Conditions(load_scale), np.array([30.0, 0.4]))
    used_answer, fresh_answer = (grid.verify(FLAT, np.array([0.1, 0.05])) for grid in (used, fresh))
    assert used_answer.marginal.tobytes() == fresh_answer.marginal.tobytes()
    used_flow, fresh_flow = (grid.operate(FLAT, np.array([0.2, 0.1])) for grid in (used, fresh))
    assert used_flow.voltage_pu.tobytes() == fresh_flow.voltage_pu.tobytes()


@pytest.mark.slow
def test_an_engine_is_used_again_and_keeps_nothing_of_its_last_circuit(master, tmp_path):
    geometry = """
        New WireData.w rac=0.3 runits=km gmrac=0.7 gmrunits=cm diam=1.8 radunits=cm
        New LineGeometry.g nconds=1 nphases=1 cond=1 wire=w x=0 h=9 units=m
        New Line.far bus1=east.1 bus2=far.1 geometry=g length=9 units=km
        New Load.far bus1=far.1 phases=1 kv=7.2 kw=100
        CalcVoltageBases
    """
    (other := tmp_path / "other.dss").write_text(f"Set DefaultBaseFrequency=50\n{LATERAL}Set EarthModel=Carson")
    lowest_pu = min(Oracle(master(geometry)).voltage_pu.values())
    engines = []
    for _ in range(4):
        capacity_mw(grid_of(other, ["east"]))
        gc.collect()
        flow = grid_of(master(geometry), ["east"]).operate(FLAT, np.zeros(1))
        assert flow.voltage_pu.min() == pytest.approx(lowest_pu, abs=1e-7)
        gc.collect()
        engines.append(len(pool._idle))
    assert engines[-1] == engines[0]


def test_a_voltage_that_is_low_with_no_station_may_fall_by_the_allowance_alone(master):
    oracle = Oracle(master(), [WIRINGS["east"]])
    idle_pu = oracle.voltage_pu["east.1"]
    grid = grid_of(master(), ["east"], v_min_pu=idle_pu + 0.004)
    assert not grid.operate(FLAT, np.zeros(1)).breaches
    assert oracle.solve([capacity_mw(grid)]).voltage_pu["east.1"] == pytest.approx(idle_pu - 0.002, abs=4e-5)
    assert capacity_mw(grid_of(master(), ["east"], v_min_pu=idle_pu + 0.004, v_allowance_pu=0.0)) < 1e-6


def test_a_feeder_within_its_limits_gets_no_allowance(master):
    oracle = Oracle(master(), [WIRINGS["east"]])
    v_min_pu = min(oracle.voltage_pu.values()) - 0.0005
    load_mw = capacity_mw(grid_of(master(), ["east"], v_min_pu=v_min_pu))
    assert 0 <= min(oracle.solve([load_mw]).voltage_pu.values()) - v_min_pu < 4e-5


def test_an_overloaded_line_may_take_the_allowance_alone(master):
    path = master("Line.west.normamps=4")
    load_mw, oracle = capacity_mw(grid_of(path, ["west"])), Oracle(path, [WIRINGS["west"]])
    idle = oracle.loading(["Line.west"])
    assert idle > 1
    assert oracle.solve([load_mw]).loading(["Line.west"]) == pytest.approx(idle + 0.02, abs=1e-3)


def test_the_source_keeps_its_limit(master):
    supply = replace(read_feeder(master()).supply, p_max_mw=1.8)
    load_mw = capacity_mw(grid := grid_of(master(), ["east"], supply=supply))
    assert 1.799 < Oracle(master(), [WIRINGS["east"]]).solve([load_mw]).supplied_mw < 1.8
    assert not grid.verify(Conditions(1.3), np.zeros(1)).feasible
    assert grid.fit(Conditions(1.3), np.zeros(1), np.ones(1)).load is None


def test_a_flow_that_does_not_converge_is_a_failure_unless_a_limit_comes_first(master):
    vast = np.array([500.0])
    grid = grid_of(master(), ["east"])
    assert grid.verify(FLAT, vast).limit.bound == pytest.approx(capacity_mw(grid), rel=1e-3)
    assert "collapses" in grid.operate(FLAT, vast).breaches[0].text
    unlimited = grid_of(master(), ["east"], v_min_pu=0.0, v_max_pu=2.0, line_limit_scale=1e6)
    assert "OpenDSS" in Utility(unlimited, lambda _: FLAT).answer(Verify(0.0, vast)).failure
    flow = unlimited.operate(FLAT, vast)
    assert flow.failure
    assert not flow.breaches


@pytest.mark.slow
@pytest.mark.parametrize(("bus", "true_kw"), [("671", 722), ("675", 704), ("633", 1591)])
def test_capacities_on_ieee_13(bus, true_kw):
    """The figures were found outside the project, with dss-python 0.15.7, held taps and no line limits."""
    path = wheels.opendss_cases() / "ieee13_dss/IEEE13Nodeckt.dss"
    assert 0.99 * true_kw < 1000 * capacity_mw(grid_of(path, [bus], line_limit_scale=1e3)) < true_kw


@pytest.mark.slow
def test_the_9500_node_feeder_has_an_exact_jacobian_though_its_delta_buses_jitter():
    path = wheels.opendss_cases() / "ieee9500_dss/Master-unbal-initial-config.dss"
    grid = grid_of(path, ["m1026706"], v_min_pu=0.92, v_max_pu=1.06, line_limit_scale=10)
    load_mw, slope = capacity_mw(grid), grid.price_per_mwh(FLAT, np.zeros(1))[0] / 30
    assert grid.operate(FLAT, np.array([load_mw])).voltage_pu.min() == pytest.approx(0.92, abs=1e-4)
    idle, loaded = (grid.operate(FLAT, np.array([mw])).p_mw[0] for mw in (0.0, 0.05))
    assert slope == pytest.approx((loaded - idle) / 0.05, rel=2e-3)
