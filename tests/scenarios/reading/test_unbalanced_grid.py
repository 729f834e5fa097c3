"""A scenario's keys on an OpenDSS feeder."""

import numpy as np
import pytest

from online.errors import InputError
from scenarios.parties import build_grid
from scenarios.reading.load import load
from scenarios.reading.source import Source, parse_settings
from tests.opendss_oracle import LATERAL, Oracle


@pytest.fixture
def town(tmp_path):
    def town(*settings, more=""):
        (tmp_path / "master.dss").write_text(LATERAL + more)
        station = {"id": "a", "bus": "East", "x_km": 0, "y_km": 0}
        document = {"grid": {"feeder": "master.dss"}, "stations": [station], "demand": {"count": 1}}
        return load(Source("town", document, tmp_path).override(parse_settings(settings)))

    return town


def flow(scenario, load_mw=0.0):
    return build_grid(scenario).operate(scenario.conditions(0.0), np.array([load_mw]))


@pytest.mark.parametrize(
    ("written", "plain"), [("EAST.1.2.3.0", "east"), ("spur.2.0", "spur"), ("east.3.1.2", "east")]
)
def test_a_bus_may_be_written_in_any_of_the_ways_of_opendss(town, written, plain):
    given, usual = (flow(town(f'stations.bus="{bus}"'), 0.2) for bus in (written, plain))
    assert given.voltage_pu == pytest.approx(usual.voltage_pu, abs=1e-9)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("stations.bus=easst", "stations.1: bus easst is not on the feeder; did you mean east"),
        ("stations.bus=spur.1", "stations.1: bus spur.1 must name up to three of that bus's phases, which are 2"),
        ("stations.bus=east.1.1", "must name up to three"),
        ("stations.bus=east.0", "must name up to three"),
        ("stations.bus=shop.1", 'no neutral; for a single-phase load write "shop.1.2"'),
        ("stations.bus=", "stations.1: bus is missing"),
        ('generators=[{bus="east"}]', "generators.1: an OpenDSS feeder takes one .* at bus source"),
        (
            'generators=[{bus="source", p_max_mw=1}]',
            "can carry no station: .* supplies 1.4.* MW, beyond its limit of 1",
        ),
        ("grid.v_min_pu=1.1", r"v_min_pu \(1.1\) is above v_max_pu \(1.05\)"),
        ("grid.read_as=0.1.0", "read no OpenDSS feeder"),
    ],
)
def test_bad_keys_are_refused_by_name(town, setting, message):
    with pytest.raises(InputError, match=f"town: .*{message}"):
        town(setting)


def test_a_station_on_a_dead_bus_is_refused(town):
    with pytest.raises(InputError, match="bus spur is dead"):
        town("stations.bus=spur", more="Open Line.spur 1")


def test_an_allowance_is_refused_where_it_has_no_effect():
    with pytest.raises(InputError, match=r"grid\.v_allowance_pu applies only to an OpenDSS feeder"):
        load(Source.read("paper-i").override({"grid.v_allowance_pu": 0.01}))


def test_the_source_takes_its_cost_from_the_scenario(town, tmp_path):
    scenario = town('generators=[{bus="Source", cost=[2, 50, 7]}]', "grid.price_scale=3")
    mw = Oracle(tmp_path / "master.dss").supplied_mw
    assert flow(scenario).cost_per_h == pytest.approx(3 * (2 * mw**2 + 50 * mw + 7), rel=1e-6)
    assert not any("unlimited supply" in note for note in scenario.notes)
    assert scenario.feeder.supply.bus in scenario.feeder.index


@pytest.mark.parametrize("pv_scale", [0, 0.05, 1.5])
def test_pv_follows_its_scale_whether_the_file_or_the_scenario_has_it(town, pv_scale):
    in_file = "New PVSystem.roof bus1=head kv=12.47 pmpp=200 kva=400 %pmpp=200 irradiance=0.5 %cutin=0 %cutout=0"
    held = "\nSet ControlMode=off"
    sunny = town('pv=[{bus="head", p_max_mw=0.3}]', f"grid.pv_scale={pv_scale}", more=in_file + held)
    dark = town(more=held)
    assert flow(dark).p_mw[0] - flow(sunny).p_mw[0] == pytest.approx(0.4 * pv_scale, abs=1e-4)


@pytest.mark.parametrize("roof", ["", "New PVSystem.roof bus1=mid kv=12.47 pmpp=10 kva=12"])
def test_an_inverter_control_in_the_file_leaves_the_scenarios_pv_alone(town, roof):
    control = f"""
        New XYCurve.v npts=4 xarray=[0.5 0.9 1.05 1.5] yarray=[1 1 -1 -1]
        New InvControl.all mode=voltvar vvc_curve1=v
        {roof}
    """
    controlled, plain = (flow(town('pv=[{bus="east", p_max_mw=0.1}]', more=more)) for more in (control, roof))
    assert controlled.q_mvar == pytest.approx(plain.q_mvar, abs=0.012)  # The roof's inverter has no more.


def test_limits_that_are_broken_with_no_ev_are_noted_at_the_heaviest_step(town, tmp_path):
    (tmp_path / "profile.csv").write_text("time,load_scale\n00:00,0.5\n12:00,1\n18:00,3\n")
    notes = [note for note in town("grid.profile=profile.csv").notes if "no EV at all" in note]
    voltage_pu = Oracle(tmp_path / "master.dss", before=["Set LoadMult=3"]).voltage_pu["east.1"]
    assert f"at 3 times its load, node east.1 is at {voltage_pu:.4f} p.u., below its limit of 0.95" in notes[0]
    assert not any("no EV at all" in note for note in town().notes)
