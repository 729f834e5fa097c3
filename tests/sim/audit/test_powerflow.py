from dataclasses import replace
from math import sqrt
from pathlib import Path

import numpy as np
import pytest

import scenarios
from online.utility.balanced.feeder import Bus, Feeder, Generator, Line, Substation
from scenarios.reading.feeders import read_feeder
from sim.audit.powerflow import Circuit

PAIR = Feeder("pair", (Bus(1), Bus(2)), (Line(1, 2, 0.1, 0),), (Substation(1),), (Generator(1),))


@pytest.mark.parametrize("tap", [1, 0.95])
def test_one_resistive_line_has_its_closed_form(tap):
    state = Circuit(replace(PAIR, lines=(Line(1, 2, 0.1, 0, tap),))).solve(np.array([0, 1 + 0j]))
    voltage = (1 / tap + sqrt(1 / tap**2 - 0.4)) / 2
    assert state.voltage_pu == pytest.approx([1, voltage])
    assert [*state.supplied_mva, *state.line_mva] == pytest.approx([1 + 0.1 / voltage**2] * 2)


def test_a_load_beyond_the_nose_of_the_curve_collapses():
    assert Circuit(PAIR).solve(np.array([0, 2.4 + 0j])) is not None
    assert Circuit(PAIR).solve(np.array([0, 2.6 + 0j])) is None


def test_sce56_has_its_reference_loss_and_lowest_voltage():
    feeder = read_feeder(Path(scenarios.__file__).parent / "feeders" / "sce56")
    drawn = np.array([complex(bus.load_mw, bus.load_mvar) for bus in feeder.buses])
    state = Circuit(feeder).solve(drawn)
    assert state.voltage_pu.min() == pytest.approx(0.933659, abs=1e-6)
    assert (state.supplied_mva.sum() - drawn.sum()).real == pytest.approx(0.107463, abs=1e-6)
