from statistics import fmean

import pytest

from sim.report import read_page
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
