import itertools

import numpy as np
import pytest

from online.operator.assignment.admission import admit
from online.operator.assignment.cuts import OptimalityCut
from online.operator.assignment.master import Master, Options
from online.operator.assignment.rounding import largest_share, randomised, split_evs, to_vertex
from online.protocol.messages import FeasibilityCut


@pytest.mark.parametrize("seed", range(25))
def test_it_serves_the_most_then_the_oldest_then_the_cheapest(seed):
    rng = np.random.default_rng(seed)
    cost = np.where(rng.random((6, 3)) < 0.3, np.inf, rng.random((6, 3)))
    stock, priority = rng.integers(0, 4, 3), 2 ** rng.integers(0, 2, 6)
    cuts = [OptimalityCut(rng.random(), rng.random(3)) for _ in range(3)]
    feasibility = FeasibilityCut(rng.random(3), 1 + 2 * rng.random())

    def rank(station):
        sent = np.flatnonzero(station >= 0)
        counts = np.bincount(station[sent], minlength=3)
        travel = cost[sent, station[sent]].sum()
        if (counts > stock).any() or feasibility.weight @ counts > feasibility.bound or np.isinf(travel):
            return (1, 0, 0)
        return -len(sent), -priority[sent].sum(), travel + max(p.offset + p.slope @ counts for p in cuts)

    master = Master(Options.from_matrix(cost, priority), stock)
    master.add_cuts(cuts, [feasibility])
    best = min(rank(np.array(station)) for station in itertools.product(range(-1, 3), repeat=6))
    assert rank(master.solve(exact=True)) == pytest.approx(best)
    assert master.bound == pytest.approx(best[2], abs=1e-6)


def test_tied_evs_are_moved_to_a_vertex_with_the_same_counts():
    shares, priority, stock = np.tile([0.505, 0.3, 0.195], (100, 1)), np.zeros(100, int), np.full(3, 100)
    options = Options.from_matrix(np.tile([1.0, 2.0, 3.0], (100, 1)), priority)
    vertex = to_vertex(shares, options, admit(priority, stock, np.zeros((100, 3), bool), 100), stock)
    assert len(split_evs(vertex)) <= 2
    assert vertex.sum(axis=0) == pytest.approx([50.5, 30, 19.5], abs=1e-5)


def test_the_two_rounding_rules():
    shares = np.array([[0.707, 0.293, 0], [0.23, 0, 0.77], [0, 0.2, 0]])
    assert largest_share(shares).tolist() == [0, 2, -1]
    drawn = randomised(np.tile(shares, (4000, 1)), np.random.default_rng(1)).reshape(-1, 3)
    assert (drawn[:, :, None] == np.arange(3)).mean(axis=0) == pytest.approx(shares, abs=0.025)
