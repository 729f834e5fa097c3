from statistics import fmean

import numpy as np
import pytest

from sim.report import read_page
from sim.report.sweep_figures import MEASURES, sweep_figure
from sim.studies.sweep_results import SweepResults
from tests import small


def test_a_sweep_draws_the_means_of_its_table(made):
    rows = small.rows(made("sweep"), "sweep")
    (figure,) = (figure for figure in read_page(made("sweep")).figures() if figure.name == "mean-wait-min")
    assert figure.x.label == "fleet.speed_kmh (km/h)"
    lines = {layer.label: dict(zip(layer.x, layer.y, strict=True)) for layer in figure.layers if layer.label}
    assert list(lines) == ["stations.bays=1", "stations.bays=4"]
    for label, line in lines.items():
        for speed in (20, 60):
            same = [r for r in rows if (r["stations.bays"], r["fleet.speed_kmh"]) == (label[-1], str(speed))]
            assert line[speed] == pytest.approx(fmean(float(row["mean_wait_min"]) for row in same))


def test_a_line_never_falls_for_serving_fewer():
    served_and_cost = {0: (10, 20), 0.3: (8, 20), 0.6: (5, 5), 1: (0, 0)}
    rows = [
        {"network.loss": loss, "seed": 1, "served": n, "service_rate": n / 10, "net_cost": cost, "error": None}
        for loss, (n, cost) in served_and_cost.items()
    ]
    sweep = SweepResults("test", {"network.loss": [*served_and_cost]}, [1], True, rows)
    figures = {figure.name: figure for figure in (sweep_figure(sweep, measure) for measure in MEASURES)}
    _, line, _, rings = figures["net-cost"].layers
    np.testing.assert_array_equal([line.y, rings.y], [[2, 2.5, np.nan, np.nan], [np.nan, np.nan, 1, np.nan]])
    assert figures["net-cost"].caption.startswith("A ring marks a setting that served fewer")
    np.testing.assert_array_equal(figures["service-rate"].layers[1].y, [100, 80, 50, 0])
