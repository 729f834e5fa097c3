import io

import pytest

from sim.studies.journal import Sweep
from sim.studies.plots import figures
from sim.studies.statistics import cells
from sim.studies.variants import combinations


def sweep_of(vary, **fields):
    """Each field is a function of the settings and the seed."""
    rows = [
        {**settings, "seed": seed, **{name: of(settings, seed) for name, of in fields.items()}, "error": None}
        for settings in combinations(vary)
        for seed in (1, 2, 3)
    ]
    return Sweep("test", vary, [1, 2, 3], True, rows)


def test_the_interval_is_students():
    sweep = sweep_of(
        {}, cost=lambda _, seed: seed, service_rate=lambda _, seed: seed / 4, once=lambda _, s: s // 3 or None
    )
    (cost,), (rate,), (once,) = (cells(sweep, field) for field in ("cost", "service_rate", "once"))
    half = 4.303 / 3**0.5  # from a printed table of t, at two degrees of freedom
    assert (cost.mean, cost.low, cost.high) == pytest.approx((2, 2 - half, 2 + half), abs=1e-3)
    assert (rate.low, rate.high) == (0, 1)
    assert (once.runs, once.mean, once.low) == (1, 1, None)


def test_the_numeric_key_goes_across_in_order_with_a_line_for_each_method():
    vary = {"scheduler.method": ["dual", "admm"], "network.delay_ms": [200, 0]}
    sweep = sweep_of(
        vary, service_rate=lambda s, _: 1 - s["network.delay_ms"] / (1000 * len(s["scheduler.method"]))
    )
    (axes,) = figures(sweep)["service_rate"].axes
    assert axes.get_xlabel() == "network.delay_ms (ms)"
    assert [bars.get_label() for bars in axes.containers] == ["dual", "admm"]
    assert axes.containers[0][0].get_xydata().ravel() == pytest.approx([0, 100, 200, 95])


def test_users_text_is_not_read_as_mathematics():
    vary = {"grid.feeder": [r"$\nonsense{$", "b"], "description": [r"$\also{$", "_c"]}
    picture = io.StringIO()
    figures(sweep_of(vary, excess=lambda *_: 0.01))["excess"].savefig(picture, format="svg")
    assert r"$\nonsense{$" in picture.getvalue()
    assert r"description=$\also{$" in picture.getvalue()
