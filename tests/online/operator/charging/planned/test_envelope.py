"""One station with 40 kWh batteries and 10 kW chargers, against sums over its single batteries."""

import numpy as np
import pytest

from online.operator.charging.planned.envelope import Envelope, Returns

SAMPLES_H, EDGES_H = np.arange(0, 16, 0.01), np.arange(9.0)


def envelope(lacking_kwh, due_h, available=0):
    """One EV is committed at each of the times `due_h`, and leaves a battery that lacks 30 kWh."""
    returns = Returns(40)
    returns.add(np.full(100_000, 29.99))
    commits = (np.array(due_h)[:, None] <= SAMPLES_H + 1e-9).sum(axis=0)[None].astype(float)
    lacking = [np.array(lacking_kwh, float)]
    return Envelope(np.array([available]), lacking, np.zeros(1), EDGES_H, SAMPLES_H, commits, returns, 10, 0)


@pytest.mark.parametrize("seed", range(5))
def test_the_least_energy_is_that_of_charging_each_battery_just_in_time(seed):
    random = np.random.default_rng(seed)
    lacking_kwh, due_h = np.sort(random.uniform(0, 40, 60)), np.sort(random.uniform(0, 8, 70))
    least_kwh = 30 * envelope(lacking_kwh, due_h, available=10).least_stored(0)[0, 0]
    by_battery = np.maximum(lacking_kwh - 10 * np.maximum(due_h[10:] - EDGES_H[1:, None], 0), 0)
    assert least_kwh == pytest.approx(by_battery.sum(axis=1), abs=0.02 * lacking_kwh.sum())


def test_a_battery_that_has_just_come_back_cannot_be_filled_ahead_of_a_peak():
    """The second EV needs the first one's battery. That comes at 1 h, so 20 of its 30 kWh go in after 2 h."""
    least_kwh = 30 * envelope([], due_h=[1, 5], available=1).least_stored(0)[0]
    assert least_kwh[:5, 4] == pytest.approx([30, 30, 20, 10, 0], abs=1.5)


def test_the_first_step_takes_no_more_than_a_charger_for_each_battery():
    assert 30 * envelope([1, 2, 30], due_h=[9]).most_stored(0.25) == pytest.approx(1 + 2 + 2.5, rel=1e-3)
