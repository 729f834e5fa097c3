import itertools
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

from online.convex.outcome import SolverFailure, injecting
from online.operator.assignment import master as master_module
from online.operator.assignment.admission import admit
from online.operator.assignment.cuts import OptimalityCut
from online.operator.assignment.master import Master, Options
from online.operator.assignment.rounding import largest_share, randomised, split_evs, to_vertex
from online.protocol.messages import FeasibilityCut
from tests.solvers import break_highs


def drawn(seed):
    """What builds a master problem, the rank of an assignment, and the best rank among all assignments."""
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

    def build():
        master = Master(Options.from_matrix(cost, priority), stock)
        master.add_cuts(cuts, [feasibility])
        return master

    return build, rank, min(rank(np.array(station)) for station in itertools.product(range(-1, 3), repeat=6))


@pytest.mark.parametrize("seed", range(25))
def test_it_serves_the_most_then_the_oldest_then_the_cheapest(seed):
    build, rank, best = drawn(seed)
    assert rank((master := build()).solve(exact=True)) == pytest.approx(best)
    assert master.bound == pytest.approx(best[2], abs=1e-6)


def knapsack():
    """Three EVs, and room for 1.5 at the near station. The optimum sends one there, and costs 0 + 1 + 1."""
    master = Master(Options.from_matrix(np.tile([0.0, 1.0], (3, 1)), np.zeros(3, int)), np.array([3, 3]))
    master.restrict([FeasibilityCut(np.array([1.0, 0.0]), 1.5)])
    return master


def test_the_parents_bound_stands_for_a_box_whose_lp_is_undecided(monkeypatch):
    def holds_the_optimum(highs):
        lp = highs.getLp()
        return lp.col_lower_[-3] == lp.col_upper_[-3] == 1

    break_highs(monkeypatch, holds_the_optimum)
    assert (master := knapsack()).solve().tolist() == [1, 1, 1]
    assert master.bound == pytest.approx(1.5)


@pytest.mark.parametrize("seed", range(3))
def test_whichever_lp_fails_no_ev_is_left_out_and_the_bound_holds(seed):
    build, rank, best = drawn(seed)
    for first in range(12):
        master, attempts = build(), itertools.count()
        with injecting(lambda: first <= next(attempts) < first + 3):  # noqa: B023
            found = rank(master.solve())
        assert found[:2] == best[:2]
        assert master.bound <= best[2] + 1e-6


def test_a_search_that_runs_out_of_nodes_still_serves_everyone(monkeypatch):
    monkeypatch.setattr(master_module, "_NODES", -1)
    master = Master(Options.from_matrix(np.ones((3, 2)), np.zeros(3, int)), np.array([3, 3]))
    master.restrict([FeasibilityCut(np.ones(2), 2.5)])
    assert (master.solve() >= 0).sum() == 2


def test_a_solver_that_never_works_is_no_proof_that_nobody_fits(monkeypatch):
    break_highs(monkeypatch)
    with pytest.raises(SolverFailure, match="HiGHS failed on the master problem"):
        knapsack().solve()


@pytest.mark.parametrize("order", [("theirs", "ours", "theirs"), ("ours", "theirs", "ours")])
def test_the_callers_own_use_of_highs_neither_breaks_ours_nor_is_broken(order):
    def theirs():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 2)
        highs.minimize(highs.addVariable(lb=3))
        assert (highs.getModelStatus(), highs.getObjectiveValue()) == (highspy.HighsModelStatus.kOptimal, 3)

    def ours():
        assert sorted(knapsack().solve(exact=True)) == [0, 1, 1]

    # HiGHS keeps its workers by thread, so a new thread stands for a new program.
    with ThreadPoolExecutor(1) as program:
        for name in order:
            program.submit({"theirs": theirs, "ours": ours}[name]).result()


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


@pytest.mark.parametrize("travel_cost", [0, 1e-26, 1e-11])
def test_travel_that_costs_next_to_nothing_leaves_the_choice_to_the_cuts(travel_cost):
    master = Master(Options.from_matrix(travel_cost * np.eye(3), np.zeros(3, int)), np.array([1, 3, 3]))
    master.add_cuts([OptimalityCut(0.0, np.array([1e9, 3e9, 2e9]))], [])
    assert sorted(master.solve(everyone=True)) == [0, 2, 2]
