import numpy as np
import pytest

from online.errors import InputError
from sim.paper import reproduce
from sim.paper.results import Case
from sim.solve import solve
from tests.problems import paper


def test_a_method_that_turns_evs_away_is_not_shown_below_the_optimum():
    stock = {f"stations__{n}__{key}": 1 if n > 1 else 12 for n in range(1, 5) for key in ("batteries", "charged")}
    solved = {
        method: solve(paper("i", 1, scheduler__method=method, demand__count=12, demand__soc=1, **stock))
        for method in ("benders", "nearest")
    }
    optimal, nearest = Case("few", np.zeros((0, 4)), solved).figures()["methods"].values()
    assert sum(nearest["station_counts"]) < sum(optimal["station_counts"]) == 12
    assert nearest["cheaper_by_serving_fewer"]
    assert nearest["above_optimum_percent_of_travel"] is None
    assert not optimal["cheaper_by_serving_fewer"]


@pytest.mark.slow
def test_the_papers_claims_hold_and_its_figures_are_drawn(tmp_path):
    found = reproduce(tmp_path, seed=2)
    for row in found["split_evs"]:
        assert max(row["scattered"], row["at_depots_after_crossover"]) <= row["theorem_bound"] < row["at_depots"]
    assert max(abs(row["residual"]) for row in found["exactness"]) < 5e-4
    # Lines 1-2, 2-4 and 4-5 depend on the reactive dispatch and on the unpublished positions.
    for row in found["exactness"]:
        if row["to_bus"] not in (2, 4, 5):
            assert row["s_squared"] == pytest.approx(row["printed"], abs=0.01)
    nearest, optimal = found["nearest_against_optimal"].values()
    assert nearest["voltage_pu"]["16"] < 0.95 < min(optimal["voltage_pu"].values())
    assert len(list(tmp_path.glob("*.png"))) == len(list(tmp_path.glob("*.svg"))) == 4
    with pytest.raises(InputError, match="holds results already"):
        reproduce(tmp_path, seed=2)
