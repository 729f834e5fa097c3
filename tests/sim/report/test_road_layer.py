import json
from itertools import pairwise

import numpy as np

from online.ev.road_map import RoadMap
from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim import runs
from sim.report import read_page
from sim.report.figure import Axis, to_json
from sim.report.road_layer import road_layer
from tests import roads


def segments(layer):
    points = zip(layer.x.tolist(), layer.y.tolist(), strict=True)
    return sorted(sorted(pair) for pair in pairwise(points) if not np.isnan(pair).any())


def test_each_street_in_view_is_drawn_once(tmp_path):
    runs.run(load(Source.read(roads.write(tmp_path, [(0, 4.5, 8, 0.5)], has_grid=False))), tmp_path / "out")
    figures = {
        figure.name: figure for section in read_page(tmp_path / "out").sections for figure in section.figures
    }
    ring = [[(0, 0), (0, 3)], [(0, 0), (10, 0)], [(0, 3), (10, 3)], [(10, 0), (10, 3)]]
    assert segments(figures["map"].layers[0]) == sorted([*ring, [(4, 8), (5, 8)]])
    assert "No road to a station" in json.dumps(to_json(list(figures.values())))


def test_a_street_that_only_crosses_the_view_is_kept_and_the_others_are_not():
    layer, is_coarse = road_layer(roads.road_map(roads.RING), Axis("", 4, 5), Axis("", -0.5, 0.5), 100)
    assert (segments(layer), is_coarse) == ([[(0, 0), (10, 0)]], False)


def test_a_dense_map_is_simplified_to_its_budget_and_still_covers_its_area():
    number = np.arange(200 * 200).reshape(200, 200)
    start, end = np.append(number[:-1], number[:, :-1]), np.append(number[1:], number[:, 1:])
    dense = RoadMap(np.column_stack(np.divmod(number.ravel(), 200)) / 10, start, end, 0 * start, 0 * start)
    layer, is_coarse = road_layer(dense, Axis("", 0, 20), Axis("", 0, 20), 2000)
    assert is_coarse
    assert 1000 < len(segments(layer)) <= 2000
    assert len(json.dumps(to_json(layer))) < 30 * 2000
    assert np.nanmin([layer.x, layer.y]) < 0.5 < 19.5 < np.nanmax([layer.x, layer.y])
