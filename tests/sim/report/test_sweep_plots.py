import io

import pytest

from sim.report.sweep_plots import draw_plots
from sim.studies.sweep_results import SweepResults
from sim.studies.variants import combinations


def sweep_of(vary, **fields):
    """Each field is a function of the settings and the seed."""
    rows = [
        {**settings, "seed": seed, **{name: of(settings, seed) for name, of in fields.items()}, "error": None}
        for settings in combinations(vary)
        for seed in (1, 2, 3)
    ]
    return SweepResults("test", vary, [1, 2, 3], True, rows)


def test_the_numeric_key_goes_across_in_order_with_a_line_for_each_method():
    vary = {"scheduler.method": ["dual", "admm"], "network.delay_ms": [200, 0]}
    sweep = sweep_of(
        vary, service_rate=lambda s, _: 1 - s["network.delay_ms"] / (1000 * len(s["scheduler.method"]))
    )
    (axes,) = draw_plots(sweep)["service_rate"].axes
    assert axes.get_xlabel() == "network.delay_ms (ms)"
    assert [text.get_text() for text in axes.figure.legends[0].texts] == ["dual", "admm"]
    assert axes.collections[0].get_offsets().ravel().tolist() == pytest.approx([0, 100, 200, 95])


def test_a_plot_has_every_line_and_names_every_category():
    traces = [f"a/long/folder/of/exported/traces/{month}.csv" for month in range(12)]
    vary = {"demand.trace": traces, "scheduler.method": [f"m{n}" for n in range(25)]}
    (axes,) = draw_plots(sweep_of(vary, mean_rounds=lambda *_: 3))["rounds"].axes
    assert len(axes.figure.legends[0].texts) == 25
    assert len({text.get_text() for text in axes.get_xticklabels()}) == 12


def test_a_value_with_no_measure_stays_on_the_axis_and_an_empty_plot_says_so():
    plots = draw_plots(sweep_of({"network.loss": [0, 0.2, 1]}, excess=lambda s, _: 1 - s["network.loss"] or None))
    assert plots["excess"].axes[0].get_xlim()[1] > 1
    assert [text.get_text() for text in plots["wait"].axes[0].texts] == ["Mean wait is not known for any run"]


def test_users_text_is_not_read_as_mathematics():
    vary = {"grid.feeder": [r"$\nonsense{$", "b"], "description": [r"$\also{$", "_c"]}
    picture = io.StringIO()
    draw_plots(sweep_of(vary, excess=lambda *_: 0.01))["excess"].savefig(picture, format="svg")
    assert r"$\nonsense{$" in picture.getvalue()
    assert r"description=$\also{$" in picture.getvalue()
