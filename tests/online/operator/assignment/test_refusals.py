"""A utility that refuses loads and never gives a limit. Each swap is 10 kW."""

import numpy as np
import pytest

from online.operator.assignment.refusals import guess_limit
from online.protocol.messages import Verdict
from tests import problems, small
from tests.solvers import refuse_without_a_limit


@pytest.mark.parametrize("limited", [[1, 1, 1, 1], [0, 1, 0, 0], [1, 0, 1, 0]])
async def test_a_cap_on_some_stations_is_found_exactly_in_a_few_queries(limited):
    asked = []

    async def verify(counts):
        asked.append(counts)
        return Verdict(counts @ limited <= 57)

    cut = await guess_limit(verify, np.array([100, 200, 0, 100]), np.full(4, 200))
    assert (cut.weight.tolist(), cut.bound) == (limited, 57)
    assert len(asked) <= 9 + 4


@pytest.mark.parametrize(
    "method", ["benders", *(pytest.param(name, marks=pytest.mark.slow) for name in ("relaxed", "dual", "admm"))]
)
def test_all_that_fit_are_served_and_no_gap_is_certified(monkeypatch, method):
    refuse_without_a_limit(monkeypatch, lambda load_mw: load_mw.sum() < 3.905)
    result = problems.solved(problems.paper(), method).result()
    assert (result["served"], result["gap_bound"], result["failure"]) == (390, None, None)
    assert set(result["unserved"].values()) == {"grid_limit"}


def test_a_guess_certifies_nothing_even_if_everyone_is_served(monkeypatch):
    refuse_without_a_limit(monkeypatch, lambda load_mw: load_mw[0] < 0.025)
    result = problems.solved(problems.paper(demand__count=40), "benders").result()
    assert (result["served"], next(iter(result["station_counts"].values())), result["gap_bound"]) == (40, 2, None)


@pytest.mark.parametrize("charging", ["immediate", "planned"])
def test_charging_is_backed_off_to_nearly_all_that_fits(monkeypatch, tmp_path, charging):
    """Twenty empty batteries want 0.2 MW, and 0.17 MW fits."""
    refuse_without_a_limit(monkeypatch, lambda load_mw: load_mw.sum() <= 0.17)
    town = {"stations__batteries": 10, "stations__charged": 0, "time__intervals": 1, "scheduler__horizon": 4}
    out = small.run(tmp_path, [], scheduler__charging=charging, scheduler__end_value_per_kwh=1, **town)
    assert 0.9 * 0.17 <= sum(small.column(out, "stations", "load_mw", float)) <= 0.17
