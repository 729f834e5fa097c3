"""The audit on an OpenDSS feeder. `tests/faults/test_planted_opendss.py` shows that it catches faults."""

import os
from math import sqrt

import numpy as np
import pytest

from online.errors import InputError
from scenarios.reading.feeders import read_feeder
from sim.audit import audit, unbalanced
from sim.audit.unbalanced_flow import HeldCircuit
from tests import small, small_opendss
from tests.opendss_oracle import LATERAL, PROTECTION, Oracle

RESISTOR = """
New Circuit.one basekv=10 bus1=source r1=0 x1=1e-5 r0=0 x0=1e-5
New Line.only bus1=source bus2=end r1=20 x1=0 r0=20 x0=0 c1=0 c0=0 normamps=10
Set VoltageBases=[10]
CalcVoltageBases
"""


@pytest.mark.parametrize(
    ("bus", "volts", "ohm", "watts"),
    [("end", 1e4 / sqrt(3), 20, 1e5 / 3), ("END.2.0", 1e4 / sqrt(3), 20, 1e5), ("end.3.1", 1e4, 40, 1e5)],
)
def test_a_station_behind_a_resistor_draws_the_current_of_ohms_law(tmp_path, bus, volts, ohm, watts):
    (tmp_path / "one.dss").write_text(RESISTOR)
    state = HeldCircuit(read_feeder(tmp_path / "one.dss"), [bus], 1, 1).solve(np.array([0.1]))
    amps = (volts - sqrt(volts**2 - 4 * ohm * watts)) / (2 * ohm)
    assert state.loading.max() == pytest.approx(amps / 10, rel=1e-5)
    assert state.supplied_mva.real == pytest.approx(0.1 * volts * amps / watts, rel=1e-5)


def test_no_protective_device_trips(tmp_path):
    (tmp_path / "plain.dss").write_text(LATERAL)
    (tmp_path / "protected.dss").write_text(LATERAL + PROTECTION)
    idle = HeldCircuit(read_feeder(tmp_path / "protected.dss"), [], 2, 1).idle
    oracle = Oracle(tmp_path / "plain.dss", before=["Set LoadMult=2"])
    assert idle.supplied_mva.real == pytest.approx(oracle.supplied_mw, rel=1e-6)


@pytest.fixture
def out(tmp_path):
    return small_opendss.run(tmp_path, scheduler__method="greedy")


def test_the_circuit_is_built_once_for_each_load_level(out, monkeypatch):
    built = []
    monkeypatch.setattr(unbalanced, "HeldCircuit", lambda *given: built.append(given[2:]) or HeldCircuit(*given))
    report = audit(out)
    assert (report.violations, report.power_flows, built) == ((), 3, [(0.9, 0.5), (1.1, 0)])


@pytest.mark.parametrize("kept", [0, 10**6])
def test_an_interval_that_was_put_off_is_named_by_its_own_line_even_in_a_torn_log(out, monkeypatch, kept):
    monkeypatch.setattr(unbalanced, "_MOST_PUT_OFF", kept)
    small.edit_log(out, "interval", lambda event: event["voltage_pu"].__setitem__(4, 1.04), which=1)
    log = out / "events.jsonl"
    os.truncate(log, log.stat().st_size - 9)
    (found,) = audit(out).violations
    assert (found.check, found.interval) == ("voltage", 1)
    assert "node head.2 is at" in found.text
    assert ", 1.04, " in log.read_text().splitlines()[found.line - 1]


def test_a_log_with_too_few_voltages_is_damaged(out):
    small.edit_log(out, "interval", lambda event: event["voltage_pu"].pop())
    with pytest.raises(InputError, match="damaged"):
        audit(out)


def test_the_log_must_say_when_the_feeder_breaks_its_limits_with_no_ev(out):
    small.edit_log(out, "interval", lambda event: event.update(background_breaches=[["voltage", "low"]]))
    assert any("with no EV the feeder keeps its limits" in found.text for found in audit(out).violations)


def test_a_script_whose_controls_hunt_is_noted_and_audited(tmp_path):
    hunting = "New Capacitor.c bus1=end kv=10 kvar=900\nNew CapControl.c capacitor=c element=Line.only terminal=2"
    hunting += " type=voltage ptratio=48.1 on=121 off=122\nLine.only.x1=9\nSolve"
    (tmp_path / "one.dss").write_text(RESISTOR.replace("r1=20", "r1=1") + hunting)
    feeder = read_feeder(tmp_path / "one.dss")
    assert "never come to rest" in feeder.notes[0]
    assert HeldCircuit(feeder, ["end"], 1, 1).solve(np.array([0.01])) is not None


def test_the_load_that_was_really_drawn_must_keep_the_limits_too(out):
    small.edit_log(out, "interval", lambda event: event["energy_kwh"].__setitem__(0, 400.0))
    assert any("at the load really drawn node" in found.text for found in audit(out).violations)
