import pytest

from sim.studies.statistics import estimates
from sim.studies.sweep_results import SweepResults


def test_the_interval_is_students():
    rows = [{"cost": seed, "service_rate": seed / 4, "once": seed // 3 or None} for seed in (1, 2, 3)]
    sweep = SweepResults("test", {}, [1, 2, 3], True, rows)
    (cost,), (rate,), (once,) = (estimates(sweep, field) for field in ("cost", "service_rate", "once"))
    half = 4.303 / 3**0.5  # from a printed table of t, at two degrees of freedom
    assert (cost.mean, cost.low, cost.high) == pytest.approx((2, 2 - half, 2 + half), abs=1e-3)
    assert (rate.low, rate.high) == (0, 1)
    assert (once.runs, once.mean, once.low) == (1, 1, None)
