"""Two stations whose chargers take an hour to fill a returned battery, with 30 requests an hour each."""

import numpy as np
import pytest

from online.operator.at_once.lookahead import Chargers, Lookahead
from online.protocol.messages import StationReport

NOW_S = 36_000.0


def lookahead(load_mw=(1.0, 1.0), lacking_kwh=([], [])):
    found = Lookahead(Chargers(np.full(2, 100), 10.0, 1.0, 10.0, np.inf), np.ones(2))
    for time_s in np.arange(0, NOW_S, 120):
        found.count(np.ones(2, np.int64), time_s)
    report = StationReport(
        np.zeros(2, np.int64), np.ones(2, bool), np.zeros(0, np.int64), tuple(map(np.array, lacking_kwh))
    )
    found.take_report(report, np.array(load_mw), NOW_S)
    return found


def test_the_premium_rises_long_before_a_station_is_empty():
    premiums = [lookahead().premium(np.array([stock, 99]), NOW_S) for stock in (99, 30, 15, 5)]
    assert np.array(premiums)[:, 1] == pytest.approx(0, abs=1e-6)
    assert premiums[0][0] < 1e-6 < 0.1 < premiums[1][0] < premiums[2][0] < premiums[3][0]
    assert premiums[2][0] == pytest.approx(1 - np.exp(-3 * 0.5), rel=0.1), "half of its EVs must go elsewhere"
    assert lookahead().premium(np.array([1, 99]), NOW_S)[0] < 1, (
        "an EV at the station still takes its last battery"
    )


def test_batteries_that_are_about_to_fill_count_only_if_the_feeder_lets_them():
    ample, starved = lookahead((1.0, 0.01), ([2.0] * 50, [2.0] * 50)).premium(np.full(2, 15), NOW_S)
    assert ample < 0.01 < 0.5 < starved


def test_the_next_battery_is_full_when_its_charger_or_the_ceiling_allows():
    found = lookahead((1.0, 0.005), ([2.0, 9.0], [2.0]))
    assert [found.next_full_s(np.arange(2) == j) - NOW_S for j in (0, 1)] == pytest.approx([720, 1440])


def test_one_burst_is_not_taken_for_a_rush():
    found = lookahead()
    found.count(np.array([1000, 0]), NOW_S)
    assert found.premium(np.full(2, 99), NOW_S)[0] < 0.01
