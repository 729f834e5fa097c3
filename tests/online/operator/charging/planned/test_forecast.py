import numpy as np
import pytest

from online.operator.charging.planned.forecast import Forecaster, Outlook

EVEN = np.array([0.5, 0.5])
RUSH = np.where(np.arange(24) == 17, 400.0, 40.0)


def slot(time_s):
    """The run starts on a Monday."""
    return int(time_s // 3600 % 24) + 24 * (time_s // 86_400 % 7 >= 5)


def forecaster(per_hour=None, **more):
    profile = None if per_hour is None else np.outer(EVEN, np.tile(per_hour, 2))
    return Forecaster(Outlook(slot, EVEN, profile, **more), 3600, lead=2)


def live_through(forecast, hours, requests, ahead=24):
    """Interval k holds the requests of hour k - 1."""
    for k in range(1, hours + 1):
        forecast.expect(k, np.arange(3))
        forecast.observe(k, requests(k - 1))
    return forecast.expect(hours + 1, np.arange(ahead))


def test_before_any_request_it_is_the_profile():
    assert forecaster(RUSH).expect(1, np.arange(24)) == pytest.approx(np.outer(EVEN, RUSH))


def test_a_profile_is_scaled_to_the_requests_seen_and_shared_as_they_are():
    expected = live_through(forecaster(RUSH), 12, lambda hour: np.array([60.0, 20.0]))
    assert expected[:, 0] == pytest.approx([60, 20], rel=0.1)
    assert expected[:, 5] == pytest.approx([600, 200], rel=0.1)


def test_with_no_profile_the_present_rate_goes_on_and_the_day_is_taken_to_be_busier_than_the_night():
    expected = live_through(forecaster(), 3, lambda hour: 30 * EVEN).sum(axis=0)
    assert expected[0] == pytest.approx(30, rel=0.05)
    assert 60 < expected[9] < 90


def test_then_yesterday_is_the_profile():
    tomorrow = live_through(forecaster(), 30, lambda hour: RUSH[hour % 24] * EVEN)
    assert tomorrow.sum(axis=0) == pytest.approx(np.roll(RUSH, -6), rel=0.15)


def test_weekdays_are_learnt_apart_from_weekends():
    def requests(hour):
        return EVEN * (np.roll(RUSH, -6) if slot(3600 * hour) >= 24 else RUSH)[hour % 24]

    friday, saturday = live_through(forecaster(), 11 * 24, requests, ahead=48).sum(axis=0).reshape(2, 24)
    assert friday[[11, 17]] == pytest.approx([40, 400], abs=45)
    assert saturday[[11, 17]] == pytest.approx([400, 40], abs=90)


def test_a_sudden_rise_is_expected_to_grow_but_noise_is_not():
    def last(count):
        return live_through(forecaster(RUSH), 9, lambda hour: (count if hour == 8 else 40) * EVEN)[:, 0].sum()

    assert last(55) < 55
    assert last(120) > 120


def test_intervals_that_were_skipped_count_as_empty():
    stepped, skipped = forecaster(RUSH), forecaster(RUSH)
    for k in range(1, 9):
        stepped.observe(k, 0 * EVEN)
    assert skipped.expect(9, np.arange(4)).tolist() == stepped.expect(9, np.arange(4)).tolist()
    assert skipped.expect(9, np.arange(1)).sum() < 5


def test_a_distortion_is_not_corrected_away_but_widens_the_margin():
    true, low = forecaster(RUSH), forecaster(RUSH, distortion=lambda time_s: 0.7)
    forecasts = [live_through(f, 24, lambda hour: RUSH[hour] * EVEN) for f in (true, low)]
    assert forecasts[1] == pytest.approx(0.7 * forecasts[0])
    assert true.relative_error < 0.05
    assert low.relative_error == pytest.approx(0.3, abs=0.05)
