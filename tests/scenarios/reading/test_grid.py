"""Schedules on users' feeders, against pandapower's `runpp` or against figures worked out by hand."""

from math import sqrt

import pandapower as pp
import pytest

from online.errors import InputError
from scenarios.reading.check import check_limits
from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim import runs
from sim.audit import audit
from sim.replay import replay
from sim.solve import solve
from tests import networks, small

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")
SLOW_SEEDS = [pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 40)]
CASE = """function mpc = pair
mpc.baseMVA = 1;
mpc.bus = [1 3 0 0 0 0 1 1 0 10 1 1.1 0.8; 2 1 0 0 0 0 1 1 0 10 1 1.1 0.8];
mpc.gen = [1 0 0 9 -9 1 1 1 9 0; 2 0 0 0 -0.5 1 1 1 0 -1];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1];
mpc.gencost = [2 0 0 2 30 0; 2 0 0 2 90 0];
define_constants;
"""


def on_feeder(folder, name, evs, bus=2, **grid):
    station = {"id": "a", "bus": bus, "x_km": 0, "y_km": 0, "batteries": evs}
    document = {"grid": {"feeder": name, **grid}, "stations": [station], "demand": {"count": evs}}
    return Source("test", document | {"time": {"intervals": 2}}, folder)


def on_case(folder, evs, statements=""):
    (folder / "pair.m").write_text(CASE + statements)
    return on_feeder(folder, "pair.m", evs)


def on_cable(folder, **grid):
    """From 9.5 kV through 24 ohm, 10 A deliver 157 kW. Their 173.2 kVA at 10 kV would deliver 165."""
    (folder / "cable").mkdir()
    (folder / "cable/feeder.toml").write_text("base_kv = 10\nsubstations = [{ bus = 1, v_pu = 0.95 }]")
    (folder / "cable/lines.csv").write_text("from_bus,to_bus,r_ohm,x_ohm,limit_a\n1,2,24,0,10\n")
    (folder / "cable/loads.csv").write_text("bus,load_mw,load_mvar\n2,0,0\n")
    return on_feeder(folder, "cable", 30, **grid)


def served(source):
    return solve(load(source, need_time=False)).counts.sum()


def as_recorded_by_the_first_release(source, out):
    runs.run(load(source.override({"grid.read_as": "0.1.0"})), out)
    stored = out / "inputs/scenario.toml"
    stored.write_text(stored.read_text().replace('read_as = "0.1.0"\n', ""))
    small.edit_log(out, "start", lambda start: start.update(version="0.1.0"))
    return out


@pytest.mark.parametrize("seed", [0, 1, *SLOW_SEEDS])
def test_runpp_accepts_the_schedule_and_finds_a_limit_that_binds(seed, tmp_path):
    assert networks.judge(seed, tmp_path) != "none"


@pytest.mark.parametrize(("scale", "evs"), [(1, 15), (0.5, 8)])
def test_a_rating_in_amperes_limits_the_current(tmp_path, scale, evs):
    assert served(on_cable(tmp_path, line_limit_scale=scale)) == evs


def test_a_rating_covers_the_charging_current(tmp_path):
    """The line's 0.6 Mvar all pass its sending end, which leaves 0.8 MW of its 1 MVA."""
    statements = "mpc.gen(2, GEN_STATUS) = 0; mpc.branch(1, [BR_X BR_B RATE_A]) = [1e-6 0.6 1.001];"
    assert served(on_case(tmp_path, 100, statements)) == 80


def test_a_dispatchable_load_keeps_its_power_factor(tmp_path):
    dispatch = solve(load(on_case(tmp_path, 10), need_time=False)).dispatch
    assert (dispatch.p_mw[1], dispatch.q_mvar[1]) == pytest.approx((-1, -0.5), abs=1e-6)
    half = 0.5 - 0.1 * 0.5  # v^4 - (1 - 2 x Q) v^2 + x^2 |S|^2 = 0
    assert dispatch.voltage_pu[1] == pytest.approx(sqrt(half + sqrt(half**2 - 0.01 * (1.1**2 + 0.5**2))), abs=1e-6)


def test_a_gen_that_is_not_controllable_holds_its_voltage_within_its_mvar(tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 10)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.3, 0.4, 0, 1)
    pp.create_load(net, 1, 0.5)
    pp.create_gen(net, 1, 0.1, vm_pu=1.01, controllable=False, min_q_mvar=-1, max_q_mvar=1)
    pp.to_json(net, str(tmp_path / "net.json"))
    source = on_feeder(tmp_path, "net.json", 100, bus=1, v_min_pu=0.8)
    solved = solve(load(source, need_time=False))
    assert solved.dispatch.voltage_pu[1] == pytest.approx(1.01, abs=2e-6)
    needed_mvar = []
    for more_mw in (solved.decision.load_mw[0], 0.01):
        pp.create_load(net, 1, more_mw)
        pp.runpp(net, numba=False)
        needed_mvar.append(net.res_gen.q_mvar[0])
    assert solved.dispatch.q_mvar[1] == pytest.approx(needed_mvar[0], abs=1e-4)
    assert needed_mvar[0] <= 1 < needed_mvar[1]
    with pytest.raises(InputError, match="its generator lacks the Mvar to hold that voltage"):
        served(source.override({"grid.load_scale": 4}))
    assert served(source.override({"grid.load_scale": 4, "generators": [{"bus": 1, "p_max_mw": 0.1}]})) == 100


def test_a_voltage_set_point_that_is_not_held_is_noted(tmp_path):
    (note,) = solve(load(on_case(tmp_path, 1, "mpc.bus(2, BUS_TYPE) = PV;"), need_time=False)).result()["notes"]
    assert note == "dispatched within its limits, whatever its set points: the generator at bus 2"


@pytest.mark.parametrize(("pv_scale", "fits"), [(0, False), (0.4, False), (0.6, True), (2, True)])
def test_pv_at_the_substation_supplies_as_much_as_the_sun_allows(tmp_path, pv_scale, fits):
    """The town draws 1 MW, and the grid behind it gives 0.5."""
    supply = {"generators": [{"bus": 1, "p_max_mw": 0.5}], "pv": [{"bus": 1, "p_max_mw": 1}]}
    scenario = small.scenario(tmp_path, [(0, 0, 0, 0.5)], grid__pv_scale=pv_scale, **supply)
    if fits:
        assert check_limits(scenario) == []
        return
    for judge in (check_limits, solve):
        with pytest.raises(InputError, match=f"supplies 1 MW, beyond its limit of {0.5 + pv_scale:g}"):
            judge(scenario)


def test_pv_that_shines_all_night_is_noted(tmp_path):
    source = on_feeder(tmp_path, "sce56", 1, pv_scale=0.5)
    assert load(source).notes[0].startswith("2.5 MW of PV gives free energy day and night")
    (tmp_path / "sun.csv").write_text("time,pv_scale\n00:00,0\n06:00,1\n18:00,0\n")
    for remedy in ({"grid.pv_scale": 0}, {"grid.profile": "sun.csv"}):
        assert load(source.override(remedy)).notes == ()


@pytest.mark.parametrize(
    ("make", "fault"),
    [(on_cable, "line 1-2 carries"), (lambda folder: on_case(folder, 10), "the generator at bus 2")],
)
def test_an_old_run_keeps_its_reading_and_a_new_one_is_audited_by_todays(tmp_path, make, fault):
    out = as_recorded_by_the_first_release(make(tmp_path), tmp_path / "old")
    again = replay(out, tmp_path / "again")
    assert (again.divergence, again.followed_from) == (None, None)
    assert not audit(out).violations
    assert not audit(tmp_path / "again").violations
    small.edit_log(out, "start", lambda start: start.update(version="0.2.0"))
    assert fault in str(audit(out).violations[0])


def test_a_what_if_on_an_old_run_says_how_its_feeder_is_read(tmp_path):
    out = as_recorded_by_the_first_release(on_cable(tmp_path), tmp_path / "old")
    then = replay(out, tmp_path / "then", {"seed": 2})
    now = replay(out, tmp_path / "now", {"grid.read_as": None})
    assert (then.summary["served"], now.summary["served"]) == (16, 15)
    assert ["unset grid.read_as" in " ".join(done.warnings) for done in (then, now)] == [True, False]


def test_the_default_supply_is_not_noted_where_a_generator_replaces_it(tmp_path):
    source = on_cable(tmp_path)
    assert any("unlimited supply" in note for note in load(source).notes)
    priced = source.override({"generators": [{"bus": 1, "cost": [0, 80]}]})
    assert not any("unlimited supply" in note for note in load(priced).notes)
