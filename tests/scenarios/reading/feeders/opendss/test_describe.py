"""What is found of an OpenDSS circuit: its phases, its neutrals, its voltage bases and its ratings."""

from math import sqrt

import numpy as np
import pytest

from online.errors import InputError
from online.utility.unbalanced.circuit import SettledCircuit
from online.utility.unbalanced.limits import measure
from scenarios.reading.feeders import read_feeder
from tests import wheels
from tests.opendss_oracle import LATERAL, Oracle

HOUSE = """
New Transformer.pole phases=1 windings=3 buses=[spur.2 house.1.0 house.0.2] kvs=[7.2 0.12 0.12] kvas=[25 25 25]
~ xhl=2 xht=2 xlt=1.3 normhkva=30
New Load.house bus1=house.1 phases=1 kv=0.12 kw=6 pf=1
Set VoltageBases=[12.47 0.48 0.208]
CalcVoltageBases
"""


@pytest.fixture
def read(tmp_path):
    def read(more="", text=LATERAL):
        (tmp_path / "master.dss").write_text(text + more)
        return read_feeder(tmp_path / "master.dss")

    return read


def ratings_a(feeder):
    currents = feeder.currents
    return dict(zip(zip(currents.element, currents.node, strict=True), currents.rating_a, strict=True))


def judged_pu(feeder):
    pu = np.abs(measure(feeder, SettledCircuit(feeder, (), 1.0, 1.0).idle))
    return {feeder.voltage_name(i): pu[i] for i in range(len(feeder.voltages.bus))}


def test_a_line_is_limited_only_by_a_rating_that_the_file_states(read):
    more = """
        New LineCode.rated nphases=3 r1=0.1 x1=0.1 normamps=400
        New Line.coded bus1=east bus2=p linecode=rated
        New Line.copied like=trunk bus1=east bus2=q
        New Line.own bus1=east bus2=r linecode=main normamps=400
        New Line.switch bus1=east bus2=s switch=y
        New Line.off bus1=east bus2=west normamps=1 enabled=no
        New WireData.w rac=0.3 runits=km gmrac=0.7 gmrunits=cm diam=1.8 radunits=cm normamps=230
        New LineGeometry.g nconds=1 nphases=1 cond=1 wire=w x=0 h=9 units=m
        New Line.wired bus1=east.1 bus2=t.1 geometry=g length=1 units=km
    """
    feeder = read(more)
    lines = {name: amps for (name, _), amps in ratings_a(feeder).items() if name.startswith("Line.")}
    assert lines == {
        **{"Line.trunk": 300, "Line.west": 60, "Line.coded": 400},
        **{"Line.copied": 300, "Line.own": 400, "Line.wired": 230},
    }
    assert "3 of its 9 lines state no NormAmps, such as Line.east" in feeder.notes[0]


def test_a_series_reactor_or_capacitor_is_limited_as_a_line_is(read):
    more = """
        New Reactor.rated bus1=east bus2=p r=0.1 x=1 normamps=33
        New Reactor.plain bus1=east bus2=q r=0.1 x=1
        New Capacitor.series bus1=east bus2=r kvar=9000 kv=2 normamps=44
        New Capacitor.shunt bus1=east kvar=100 normamps=1
        New "Line.two words" bus1=east bus2=s
    """
    added = {name: amps for (name, _), amps in (ratings_a(read(more)).items() - ratings_a(read()).items())}
    assert added == {"Reactor.rated": 33, "Capacitor.series": 44}


@pytest.mark.parametrize(("phases", "kvs"), [(3, "12.47 8.32"), (1, "7.2 4.8")])
def test_an_autotransformer_is_fully_loaded_when_its_kva_passes_through(read, phases, kvs):
    feeder = read(f"""
        New AutoTrans.step phases={phases} buses=[head low] conns=[s w] kvs=[{kvs}] kvas=[500 500] xhx=0.1
        New Load.low bus1=low phases={phases} kv={kvs.split()[1]} kw=550 pf=1
        Set VoltageBases=[12.47 8.32 0.48]
    """)
    loading = np.abs(measure(feeder, SettledCircuit(feeder, (), 1.0, 1.0).idle))[len(feeder.voltages.bus) : -2]
    by_node = dict(zip(ratings_a(feeder), loading, strict=True))
    assert by_node["AutoTrans.step", "head.1"] * judged_pu(feeder)["head.1"] == pytest.approx(1, rel=0.01)


def test_each_winding_has_its_own_rated_current(read):
    found = ratings_a(feeder := read(f"New Line.off bus1=east bus2=west enabled=no{HOUSE}"))
    assert found["Transformer.shop", "west.1"] == pytest.approx(330 / sqrt(3) / 12.47)
    assert found["Transformer.shop", "shop.3"] == pytest.approx(330 / sqrt(3) / 0.48)
    assert found["Transformer.pole", "spur.2"] == pytest.approx(30 / 7.2)
    assert found["Transformer.pole", "house.2"] == pytest.approx(30 / 0.12)
    loading = np.abs(measure(feeder, SettledCircuit(feeder, (), 1.0, 1.0).idle))[len(feeder.voltages.bus) : -2]
    by_node = dict(zip(found, loading, strict=True))
    assert by_node["Transformer.pole", "house.1"] * judged_pu(feeder)["house.1"] == pytest.approx(0.2, rel=2e-3)
    assert by_node["Transformer.pole", "house.2"] < 1e-3


def test_a_delta_bus_is_judged_line_to_line_and_a_split_phase_one_to_earth(read, tmp_path):
    found, oracle = judged_pu(read(HOUSE)), Oracle(tmp_path / "master.dss")
    assert [found[f"shop.{pair}"] for pair in ("1.2", "2.3", "3.1")] == pytest.approx(
        oracle.line_to_line_pu("shop")
    )
    assert "shop.1" not in found
    assert found["house.2"] == pytest.approx(oracle.voltage_pu["house.2"])


def test_a_four_wire_bus_is_judged_against_its_own_neutral(read, tmp_path):
    more = """
        New Transformer.street buses=[east lv.1.2.3.4] conns=[delta wye] kvs=[12.47 0.48] kvas=[200 200] xhl=2
        New Reactor.earth phases=1 bus1=lv.4 bus2=lv.0 r=1 x=0
        New Line.street phases=4 bus1=lv.1.2.3.4 bus2=end.1.2.3.4 r1=0.1 r0=0.1 x1=0.01 x0=0.01 c1=0 c0=0
        New Load.end bus1=end.1.4 phases=1 kv=0.277 kw=15 pf=1
        CalcVoltageBases
    """
    found, oracle = judged_pu(read(more)), Oracle(tmp_path / "master.dss")
    phase, *_, neutral = oracle.circuit.Buses["end"].puVoltages.view(complex)
    assert "end.4" not in found
    assert found["end.1"] == pytest.approx(abs(phase - neutral))
    assert found["end.1"] < abs(phase) - 0.01


def test_a_split_phase_service_may_have_its_neutral_on_a_node_of_its_own(read):
    earthed = "New Reactor.rod phases=1 bus1=house.4 r=5 x=0\nCalcVoltageBases"
    own_neutral = HOUSE.replace("house.1.0 house.0.2", "house.1.4 house.4.2").replace("house.1 ", "house.1.4 ")
    assert judged_pu(read(own_neutral + earthed)) == pytest.approx(judged_pu(read(HOUSE)), abs=1e-5)


def test_a_bus_with_a_high_leg_is_judged_line_to_line(read, tmp_path):
    power = "New Transformer.power phases=1 buses=[mid.3 house.2.3] kvs=[7.2 0.24] kvas=[25 25]\nCalcVoltageBases"
    found, bus = judged_pu(read(HOUSE + power)), Oracle(tmp_path / "master.dss").circuit.Buses["house"]
    volts = bus.Voltages.view(complex)
    assert abs(volts[2]) > 200
    assert [found[f"house.{pair}"] for pair in ("1.2", "2.3", "3.1")] == pytest.approx(
        abs(volts - np.roll(volts, -1)) / 240
    )


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("New Transformer.t buses=[mid lv] kvs=[12.47 0.208]", r"bus lv is at about 0\.21\d* kV .* is 0\.48 kV"),
        ("New Transformer.t buses=[mid lv] kvs=[12.47 0.69]", r"bus lv is at about 0\.\d* kV .* is 0\.48 kV"),
        ("Set VoltageBases=[12.47]\nCalcVoltageBases", r"bus shop is at about 0\.48\d* kV .* is 12\.5 kV"),
        ("SetkVBase bus=east kvll=4.16", r"bus east is at about 12\.\d kV .* is 4\.16 kV"),
        ("Vsource.source.basekv=25", "bus source is at about 25 kV"),
        ("Set Frequency=50", "its source gives no voltage"),
        ("Set CktModel=Positive", "it sets CktModel=Positive"),
    ],
)
def test_a_circuit_whose_limits_would_be_misjudged_is_refused(read, more, message):
    with pytest.raises(InputError, match=rf"master\.dss: {message}"):
        read(more)


def test_an_open_phase_that_is_fed_back_is_not_taken_for_a_wrong_base(read):
    assert 0.3 < judged_pu(read("Open Line.west 1 2"))["west.2"] < 0.7


def test_what_lies_behind_an_open_switch_is_dead(read):
    feeder = read("Open Line.spur 1")
    assert not feeder.buses[feeder.index["spur"]].phases
    assert min(judged_pu(feeder).values()) > 0.95
    assert any("dead, such as spur" in note for note in feeder.notes)
    assert (feeder.index["mid"], feeder.index["spur"]) not in feeder.branches


def test_a_bus_that_comes_after_the_voltage_bases_gets_one(read):
    feeder = read("New Transformer.late buses=[east late] kvs=[12.47 0.48] kvas=[100 100]")
    assert feeder.buses[feeder.index["late"]].kv == pytest.approx(0.48)


def test_a_circuit_with_no_voltage_bases_is_refused_with_advice_that_works(read):
    bare = LATERAL.partition("Set VoltageBases")[0]
    with pytest.raises(InputError, match=r"master\.dss: bus source has no voltage base.*CalcVoltageBases"):
        read(text=bare)
    assert min(judged_pu(read("Set VoltageBases=[12.47 0.48]\nCalcVoltageBases", bare)).values()) > 0.95


def test_a_circuit_with_no_power_flow_is_refused(read):
    with pytest.raises(InputError, match=r"master\.dss: OpenDSS finds no power flow"):
        read("New Load.vast bus1=east kv=12.47 kw=500000 vminpu=0 vlowpu=0")


@pytest.mark.slow
def test_ieee_13_has_its_published_loss_and_lowest_voltage():
    """The figures were found outside the project, with dss-python 0.15.7."""
    feeder = read_feeder(wheels.opendss_cases() / "ieee13_dss/IEEE13Nodeckt.dss")
    found = judged_pu(feeder)
    assert (len(found), min(found, key=found.get)) == (41, "611.3")
    assert found["611.3"] == pytest.approx(0.9608, abs=1e-4)
    assert SettledCircuit(feeder, (), 1.0, 1.0).loss_mw == pytest.approx(0.11239, abs=1e-5)


@pytest.mark.slow
def test_an_open_delta_bus_gets_the_base_of_its_line_to_line_voltage():
    feeder = read_feeder(wheels.opendss_cases() / "4Bus-OYOD-Bal/4Bus-OYOD-Bal.DSS")
    assert [round(bus.kv, 2) for bus in feeder.buses] == [12.47, 12.47, 4.16, 4.16]
