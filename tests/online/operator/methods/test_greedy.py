import numpy as np
import pytest

from online.errors import InputError
from sim.solve import solve
from tests import oracles, small


@pytest.mark.parametrize("batteries", [60, 12])
def test_it_waits_as_long_as_a_bare_simulation_of_the_rule(tmp_path, batteries):
    """With 12 batteries, some wait for one. Room to charge them all keeps the ceilings out of it."""
    rng = np.random.default_rng(batteries)
    trace = [
        (0.1 + t, x, 0, 0.6) for t, x in zip(np.sort(rng.uniform(0, 60, 40)), rng.uniform(0, 10, 40), strict=True)
    ]
    town = {
        "stations__batteries": batteries,
        "stations__2__bus": 2,
        "fleet__charge_kw": 30,
        "time__interval_min": 1,
    }
    town |= {"scheduler__method": "greedy", "time__start": "2026-01-05T00:00:00"}
    expected = oracles.greedy_waits_min(small.scenario(tmp_path, trace, **town))
    waits = small.column(small.run(tmp_path, trace, **town), "requests", "wait_min", float)
    assert sorted(waits) == pytest.approx(sorted(expected), abs=0.02)


def test_one_batch_is_refused_with_the_command_that_works(tmp_path):
    with pytest.raises(InputError, match="needs `run`"):
        solve(small.scenario(tmp_path, demand__count=3, scheduler__method="greedy"))
