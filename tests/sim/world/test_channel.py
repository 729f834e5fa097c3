"""The fault models against the statistics that define them. Margins are about four standard errors."""

from functools import partial
from typing import get_args

import numpy as np
import pytest
from scipy import stats

from scenarios.draws import uniform
from sim.world.channel import LOST, FaultyChannel, Kind
from tests import small

MANY = 200_000


@pytest.fixture
def model(tmp_path):
    return lambda trace=((0, 1, 0, 0.5),), **keys: FaultyChannel(small.scenario(tmp_path, trace, **keys))


def sent(model, kind="reply", number=1, links=MANY, at_s=0.0):
    return model(kind, 0, number, np.arange(links), np.full(links, at_s))


def series(model, kind="reply", links=2000, length=100):
    """Message by link."""
    return np.array([sent(model, kind, number, links).delay_ms for number in range(length)])


def mean_run(struck):
    return struck[:-1].sum() / (struck[:-1] & ~struck[1:]).sum()


def round_trips_ms(model, number=1, links=MANY):
    down, up = (sent(model, kind, number, links).delay_ms for kind in ("prices", "reply"))
    return np.where((down == LOST) | (up == LOST), np.nan, down + up)


def test_draws_are_uniform_unrelated_and_the_same_in_any_company():
    request = np.arange(20_000)
    first = uniform(request, 1, "loss")
    assert stats.kstest(first, "uniform").pvalue > 1e-3
    for other in (uniform(request, 2, "loss"), uniform(request, 1, "delay"), np.roll(first, 1)):
        assert abs(np.corrcoef(first, other)[0, 1]) < 0.03
    assert (uniform(request[::-7], 1, "loss") == first[::-7]).all()


@pytest.mark.parametrize("kind", get_args(Kind))
def test_every_kind_of_message_meets_every_fault(model, kind):
    delivery = sent(model(network={"loss": 0.3, "delay_ms": 80, "duplicate": 0.2, "late": 0.1}), kind)
    arrived = delivery.delay_ms != LOST
    assert arrived.mean() == pytest.approx(0.7, abs=0.005)
    assert (delivery.delay_ms[arrived] == 80).mean() == pytest.approx(0.9, abs=0.005)
    echoed = delivery.echo_ms != LOST
    assert echoed[arrived].mean() == pytest.approx(0.2, abs=0.005)
    assert arrived[echoed].all()
    assert (delivery.echo_ms > delivery.delay_ms)[echoed].all()


def test_the_two_directions_lose_independently(model):
    assert np.isnan(round_trips_ms(model(network__loss=0.3))).mean() == pytest.approx(1 - 0.7**2, abs=0.005)


@pytest.mark.parametrize(
    ("loss", "burst", "run"),
    [(0.3, 1, 1 / 0.7), (0.3, 5, 5), (0.05, 4, 4), (0.8, 10, 10), (0.8, 2, 5)],
)
def test_runs_of_losses_have_the_mean_asked_for_but_never_less_than_by_chance(model, loss, burst, run):
    lost = series(model(network={"loss": loss, "burst": burst})) == LOST
    assert lost.mean() == pytest.approx(loss, abs=0.011)
    assert lost[0].mean() == pytest.approx(loss, abs=0.04)
    assert mean_run(lost) == pytest.approx(run, rel=0.07)


def test_delay_has_its_median_and_99th_percentile(model):
    delay_ms = sent(model(network={"delay_ms": 80, "delay_p99_ms": 350})).delay_ms
    assert np.quantile(delay_ms, [0.5, 0.99]) == pytest.approx([80, 350], rel=0.025)


def test_hold_ups_have_a_power_law_tail_up_to_the_cap_and_reorder_messages(model):
    late = model(network={"late": 0.2, "late_ms": 1000, "delay_max_ms": 34_000})
    first_ms, second_ms = (sent(late, number=number).delay_ms for number in (1, 2))
    assert [(first_ms >= ms).mean() for ms in (1, 1000, 4000)] == pytest.approx([0.2, 0.2, 0.2 / 8], rel=0.06)
    assert first_ms.max() == 34_000
    assert 0.2 * 0.8 < (first_ms > 500 + second_ms).mean() < 0.2


def test_the_urban_preset_has_the_measured_round_trip(model):
    trip_ms = round_trips_ms(model(network__preset="urban"))
    assert np.isnan(trip_ms).mean() == pytest.approx(0.039, abs=0.002)
    assert np.nanquantile(trip_ms, [0.5, 0.99]) == pytest.approx([80, 350], rel=0.05)


def test_the_rural_preset_has_the_measured_share_of_slow_round_trips_in_long_runs(model):
    trip = partial(round_trips_ms, model(network__preset="rural"), links=4000)
    trip_ms = np.array([trip(number) for number in range(50)])
    assert (trip_ms[np.isfinite(trip_ms)] > 1000).mean() == pytest.approx(0.22, abs=0.015)
    assert mean_run(trip_ms > 1000) > 5
    assert 34_000 <= np.nanquantile(trip_ms, 0.9995) < 37_000


def test_a_key_overrides_its_preset(model):
    delay_ms = sent(model(network={"preset": "urban", "loss": 0})).delay_ms
    assert (delay_ms.min() >= 0, np.median(delay_ms)) == (True, 35)


def test_a_blackout_of_an_area_takes_what_is_sent_or_would_be_heard_in_it(model):
    area = {"from_min": 1, "until_min": 2, "x_km": 0, "y_km": 0, "radius_km": 5}
    dark = model([(0, 3, 3.9, 0.5), (0, 3, 4.1, 0.5)], faults__blackouts=[area], network__delay_ms=2000)
    for kind, lost_at_s in (("reply", [60, 119]), ("commit", [59, 60])):
        for at_s in (57, 59, 60, 119, 120):
            assert (sent(dark, kind, links=2, at_s=at_s).delay_ms == LOST).tolist() == [at_s in lost_at_s, False]


def test_a_blackout_of_a_share_takes_the_same_evs_throughout(model):
    dark = model(faults__blackouts=[{"share": 0.25}])
    lost = sent(dark).delay_ms == LOST
    assert lost.mean() == pytest.approx(0.25, abs=0.005)
    assert (lost == (sent(dark, "commit", 9, at_s=500).delay_ms == LOST)).all()


def test_healed_links_are_perfect(model):
    network = {"loss": 0.5, "delay_ms": 80, "late": 0.5, "duplicate": 0.5}
    healing = model(network=network, faults={"heal_min": 1, "blackouts": [{}]})
    assert (sent(healing, at_s=59.999, links=100).delay_ms == LOST).all()
    after = sent(healing, at_s=60, links=100)
    assert (set(after.delay_ms), after.counts["duplicated"]) == ({0}, 0)


@pytest.mark.parametrize("more_ms", [0, 7])
def test_recorded_links_give_half_their_round_trip_and_other_faults_add_to_it(model, tmp_path, more_ms):
    rows = ["time_s,ev,round_trip_ms", "0,x,100", "10,x,lost", "20,x,3000", "0,y,40", "10,y,40", "20,y,40"]
    (tmp_path / "links.csv").write_text("\n".join(rows))
    trace, network = [(0, 1, 0, "x"), (0, 1, 0, "y")], {"links": "links.csv", "delay_ms": more_ms}
    recorded = model(trace, header="time_min,x_km,y_km,ev", network=network)
    delays_ms = [sent(recorded, links=2, at_s=at_s).delay_ms.tolist() for at_s in (5, 15, 25)]
    assert delays_ms == [[50 + more_ms, 20 + more_ms], [LOST, 20 + more_ms], [1500 + more_ms, 20 + more_ms]]
