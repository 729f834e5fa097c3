import numpy as np
import pytest

from online.ev.choice import Drivers
from online.ev.travel import straight_km
from online.operator.assignment.admission import admit
from online.operator.methods.dual.belief import Belief
from online.operator.methods.dual.evidence import Evidence
from online.operator.session import Answers, Batch


def questioned(seed, evs=60, stations=7):
    """The truth, and the evidence after rounds of random prices whose replies come in any order, or never."""
    rng = np.random.default_rng(seed)
    sites, everyone = rng.uniform(0, 4, (stations, 2)), np.arange(evs)
    distance_km = straight_km(rng.uniform(0, 4, (evs, 1, 2)), sites)
    drivers = Drivers.at(distance_km, distance_km.min(axis=1) + rng.choice([0.5, 9], evs), 1.0)
    flat = np.zeros(stations)
    batch = Batch(
        interval=0,
        stock=np.ones(stations, int),
        priority=0 * everyone,
        first_choice=drivers.choose(everyone, flat),
        posting=0 * everyone,
        postings=flat[None],
        margin=drivers.margin(everyone, flat, 0.3),
        warm_price=None,
        cost_per_km=1.0,
        spacing=straight_km(sites[:, None], sites),
        extra_cost_bound=straight_km(sites[:, None], sites),
        travel_cost=None,
        tolerance=0.0,
        rounding="largest",
        seed=(0, 0),
    )
    evidence, replies = Evidence(batch), []
    for number in range(1, 13):
        price = np.where(rng.random(stations) < 0.2, np.inf, rng.normal(0, 1, stations))
        may_wait, heard = rng.random(evs) < 0.3, np.flatnonzero(rng.random(evs) < 0.7)
        evidence.add_prices(number, price, may_wait, 0.5)
        replies.append(Answers(heard, 0 * heard + number, drivers.choose(heard, price, may_wait[heard], 0.5)))
    for i in rng.permutation(12):
        evidence.add_answers(replies[i])
    return np.column_stack([drivers.travel_cost, np.zeros(evs)]), evidence


@pytest.mark.parametrize("seed", range(5))
def test_no_ceiling_is_below_the_truth_and_no_station_is_wrongly_unreachable(seed):
    cost, evidence = questioned(seed)
    ev, column = evidence.row_ev[: evidence.rows], evidence.row_column[: evidence.rows]
    assert (evidence.ceilings(ev, column) >= cost[ev, column, None] - cost[ev] - 1e-12).all()
    assert evidence.unreachable.any()
    assert np.isinf(cost[:, :-1][evidence.unreachable]).all()


@pytest.mark.parametrize("seed", range(5))
def test_guesses_agree_with_every_answer(seed):
    _, evidence = questioned(seed)
    guess = Belief(evidence).guess(np.arange(60), np.random.default_rng(0))[0].T
    ev, column = evidence.row_ev[: evidence.rows], evidence.row_column[: evidence.rows]
    assert (guess[ev, column, None] - guess[ev] <= evidence.ceiling[: evidence.rows] + 1e-9).all()


def test_admission_takes_the_oldest_that_can_be_served_together():
    # Two batteries at each of two stations. The three oldest reach only the first, so one of them must wait.
    unreachable = np.array([[False, True]] * 3 + [[False, False]] * 3)
    admission = admit(np.array([4, 3, 2, 1, 0, 0]), np.array([2, 2]), unreachable, most=6)
    assert admission.total == 4
    assert admission.active.tolist() == [True, True, False, True, True, True]
    assert admission.may_wait.tolist() == [False] * 4 + [True, True]
    assert admit(admission.priority, np.array([2, 2]), unreachable, most=1).active.tolist() == [True] + [False] * 5
