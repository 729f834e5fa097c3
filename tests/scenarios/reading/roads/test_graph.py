"""GraphML and node-link JSON hold the same graphs, so most tests run on both."""

import json

import numpy as np
import pytest

from online.errors import InputError
from scenarios.projection import Projection
from tests.scenarios.reading.roads.maps import (
    EQUATOR,
    PLANE,
    STEP_KM,
    along_equator,
    graphml,
    node_link,
    read,
    shortest,
)

NODES = [{"x": 10 + n / 100, "y": 0} for n in range(12)]
KM_NODES = [{"x_km": 0, "y_km": 0}, {"x_km": 3, "y_km": 4}]
BEND = "LINESTRING (0 0, 3 0, 3 4)"


@pytest.fixture(params=[graphml, node_link])
def graph(request, tmp_path):
    def write_and_read(nodes, edges, projection=EQUATOR, **options):
        return read(tmp_path / "map", request.param(nodes, edges, **options), projection)

    return write_and_read


def chain(**attributes):
    return [(n, n + 1, attributes) for n in range(11)]


def test_time_comes_from_the_best_attribute_that_an_edge_has(graph):
    seconds = [
        (50, {"travel_time": 50, "speed_kph": 10}),
        (60, {"travel_time": float("nan"), "speed_kph": 72, "maxspeed": "10"}),
        (108, {"maxspeed": ["30", "60"], "highway": "primary"}),
        (144, {"maxspeed": "signals", "highway": ["primary", "residential"]}),
        (120, {}),
    ]
    roads, notes = graph(NODES, [(0, 1, {"length": 1200, **edge}) for _, edge in seconds])
    assert roads.drive_s == pytest.approx([time for time, _ in seconds])
    assert roads.length_km == pytest.approx([1.2] * 5)
    assert roads.xy_km == pytest.approx(along_equator(0, 1))
    assert "40% of the roads' length has no speed" in notes
    assert "36 on roads of no known class, 30 on residential" in notes
    assert "map: every street is one-way" in notes


def test_a_bend_is_a_node_that_both_directions_share(graph):
    there = {"length_km": 7.7, "travel_time": 700, "geometry": BEND}
    back = {"length_km": 14, "travel_time": 1400, "geometry": "LINESTRING (3 4, 3 0, 0 0)"}
    roads, notes = graph(KM_NODES, [(0, 1, there), (1, 0, back)], PLANE)
    points = [(0, 0), (3, 0), (3, 4)]
    assert shortest(roads, points) == pytest.approx(np.array([[0, 3.3, 7.7], [6, 0, 4.4], [14, 8, 0]]))
    assert shortest(roads, points, "drive_s")[1] == pytest.approx([600, 0, 400])
    assert notes == ""


def test_parallel_looping_and_zero_length_edges(graph):
    nodes = [*KM_NODES, KM_NODES[1]]
    edges = [
        (0, 1, {"length_km": 5, "travel_time": 900}),
        (0, 1, {"length_km": 7, "travel_time": 300, "geometry": BEND}),
        (1, 2, {"length": 0, "geometry": "LINESTRING (3 4, 3 4, 3 4)"}),
        (2, 2, {"length_km": 2, "geometry": "LINESTRING (3 4, 4 4, 3 4)"}),
    ]
    roads, _ = graph(nodes, edges, PLANE)
    assert shortest(roads, [(0, 0), (4, 4)])[0, 1] == pytest.approx(6)
    assert shortest(roads, [(0, 0), (4, 4)], "drive_s")[0, 1] == pytest.approx(400)


def test_an_undirected_graph_is_two_way_unless_it_keeps_the_direction(graph):
    line = "LINESTRING (0 0, 1 0, 3 0, 3 4)"
    roads, notes = graph(KM_NODES, [(1, 0, {"geometry": line})], PLANE, directed=False)
    assert shortest(roads, [(0, 0), (1, 0), (3, 4)]).tolist() == [[0, 1, 7], [1, 0, 6], [7, 6, 0]]
    assert "every street is two-way" in notes
    assert "100.0% of the roads have no `length`" in notes
    roads, _ = graph(KM_NODES, [(0, 1, {"oneway": True, "from": 1, "to": 0})], PLANE, directed=False)
    assert (roads.start.tolist(), roads.end.tolist()) == ([1], [0])


def test_an_undirected_loop_is_driven_both_ways_round(graph):
    roads, _ = graph(KM_NODES, [(0, 0, {"geometry": "LINESTRING (0 0, 3 0, 3 4, 0 0)"})], PLANE, directed=False)
    assert shortest(roads, [(0, 0), (3, 0), (3, 4)]).tolist() == [[0, 3, 5], [3, 0, 4], [5, 4, 0]]


def test_edges_closed_to_cars_are_left_out(graph):
    closed = [{"highway": ["residential", "steps"]}, {"highway": "service", "access": ["yes", "private"]}]
    edges = [(0, 1, {"highway": "Residential"}), (1, 0, {"access": "no"}), *((1, 2, edge) for edge in closed)]
    roads, notes = graph(NODES, edges)
    assert roads.length_km == pytest.approx([STEP_KM] * 2)
    assert "closed to cars are left out (2 of 4); their `highway` is 'residential/steps', 'service'" in notes
    assert "all used, though `access` restricts 1" in notes
    assert "as in a map made for walking" in notes


@pytest.mark.parametrize(
    ("crs", "lat", "lon", "x", "y"),
    [  # These were projected by PROJ.
        ("EPSG:32635", 60.17, 24.94, 385700.421, 6672126.743),
        ("EPSG:32756", -33.87, 151.21, 334435.706, 6250816.398),
        ("+proj=utm +zone=18 +ellps=WGS84 +units=m", 40.77, -73.97, 586925.698, 4513735.646),
        ("epsg:25832", 48.14, 11.58, 691928.086, 5335080.209),
    ],
)
def test_utm(graph, crs, lat, lon, x, y):
    nodes = [{"x": x - 300, "y": y}, {"x": x, "y": y + 400}]
    edge = {"length": 700, "geometry": f"LINESTRING ({x - 300} {y}, {x} {y}, {x} {y + 400})"}
    roads, _ = graph(nodes, [(0, 1, edge)], Projection((lat, lon)), crs=crs)
    assert roads.xy_km[2] == pytest.approx([0, 0], abs=1e-5)
    assert roads.length_km == pytest.approx([0.3, 0.4], abs=0.001)


def test_another_projection_is_learnt_from_nodes_that_have_degrees_too(graph):
    nodes = [{"x": 5000, "y": 7000 + 2000 * n, "lon": 10 + n / 100, "lat": 0} for n in range(2)]
    edge = {"geometry": "LINESTRING (5000 7000, 3000 7000, 5000 9000)"}
    roads, _ = graph(nodes, [(0, 1, edge)], crs="a grid whose y points east")
    assert roads.xy_km == pytest.approx(STEP_KM * np.array([[0, 0], [1, 0], [0, 1]]), abs=1e-6)


def test_doubtful_lengths_and_lines_are_noted(graph):
    assert "typically 3.28 times the distance" in graph(NODES, chain(length=3648)[:2])[1]
    roads, notes = graph(NODES, [*chain(length=1112), (0, 5, {"length": 80, "geometry": BEND})])
    assert "the length of 80 m is used, though the road is 5,560 m long on the map (1 like it)" in notes
    assert "the geometry does not join the edge's nodes" in notes
    assert len(roads.xy_km) == 12


REFUSED = {
    "typically 0.001 times the distance on the map; `length` is in metres": (NODES, chain(length=1.112)),
    "typically 3.28 times": (NODES, chain(length=3648)),
    "typically 0.621 times": (NODES, chain(length_km=0.691)),
    "a kilometre typically takes 1.8 s; give seconds": (NODES, chain(travel_time=2)),
    "`length` is -5, which is negative": (NODES, chain(length=-5)),
    "`length` is '1,112', not a number": (NODES, chain(length="1,112")),
    "`length` is 'inf', not a number": (NODES, chain(length=float("inf"))),
    "its speed is 0": (NODES, chain(speed_kph=0)),
    "`geometry` is 'POINT .1 2.', not a line": (NODES, chain(geometry="POINT (1 2)")),
    "no edge is open to cars": (NODES, chain(highway="footway")),
    "the graph has no edges": (NODES, []),
    "(line 7|record 3 of `links`): no node has the id '3'": (NODES[:3], chain()),
    "(line 3|record 2 of `nodes`): it has no `y`": ([NODES[0], {"x": 10}], chain()),
    "it has no `x`": ([{"x": None, "y": 0}], chain()),
    "a node needs x and y, lon and lat, or x_km and y_km": ([{"east": 1}], chain()),
    "lat and lon look swapped, in the map": ([{"x": 0, "y": node["x"]} for node in NODES], chain()),
    "lat and lon look swapped .x is the longitude": ([{"x": 35, "y": 139}], chain()),
    "not on the globe; for a map with no crs, give degrees": ([{"x": 385700, "y": 6672126}], chain()),
    "the map has x_km and y_km, but the stations have lat and lon": (KM_NODES, chain()),
    "name them x_km and y_km if they are kilometres": (NODES, chain(), PLANE),
    "the map is in latitude and longitude": ([{"lat": 0, "lon": 10}], chain(), PLANE),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_graphs(graph, message):
    with pytest.raises(InputError, match=message):
        graph(*REFUSED[message])


def test_json_with_edges_ids_of_any_kind_and_geojson(tmp_path):
    line = {"type": "LineString", "coordinates": [[0, 0], [3, 0], [3, 4]]}
    document = {
        "nodes": [{"id": [0, 0], **KM_NODES[0]}, {"id": "Töölö", **KM_NODES[1]}],
        "edges": [{"source": [0, 0], "target": "Töölö", "geometry": line}],
    }
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        roads, _ = read(tmp_path / "map", json.dumps(document, ensure_ascii=False).encode(encoding), PLANE)
        assert roads.length_km.tolist() == [3, 4, 4, 3]


def test_graphml_with_defaults_and_edges_of_both_kinds(tmp_path):
    text = graphml(KM_NODES, [(0, 1, {"speed_kph": 60}), (1, 0, {})])
    text = text.replace('"speed_kph" attr.type="string"/>', '"speed_kph"><default>20</default></key>')
    roads, _ = read(tmp_path / "map", text.replace('source="1"', 'directed="false" source="1"'), PLANE)
    assert roads.drive_s == pytest.approx([300, 900, 900])


def test_a_geometry_that_spans_several_blocks_of_the_file(tmp_path):
    points = ", ".join(f"{3 * n / 4000:.15f} {4 * n / 4000:.15f}" for n in range(4001))
    roads, _ = read(tmp_path / "map", graphml(KM_NODES, [(0, 1, {"geometry": f"LINESTRING ({points})"})]), PLANE)
    assert roads.length_km == pytest.approx(np.full(4000, 5 / 4000))


JSON, XML = node_link(NODES, chain()), graphml(NODES, chain())
MALFORMED = {
    "line 1, column 12: not valid JSON": '{"nodes": [',
    "not node-link JSON": "[]",
    "ask Overpass for XML": '{"elements": []}',
    "both `links` and `edges`": '{"nodes": [], "links": [], "edges": []}',
    "`nodes` must be a list of objects": '{"nodes": [1], "links": []}',
    "`directed` must be true or false": JSON.replace("true", '"false"'),
    "record 1 of `links`: it has no `source`": JSON.replace("source", "u"),
    "record 2 of `nodes`: a second node has the id '0'": JSON.replace('"id": 1,', '"id": 0,'),
    "line 2: no <key> declares 'e'": XML.replace('key="d0"', 'key="e"'),
    "line 1: <key> has no `id`": XML.replace('id="d0"', ""),
    "line 1: <graph> has no `edgedefault`": XML.replace("edgedefault", "kind"),
    "a map is a single graph": XML.replace("</node>", '<graph edgedefault="directed"/></node>'),
}


@pytest.mark.parametrize("message", MALFORMED)
def test_malformed_files(tmp_path, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "map", MALFORMED[message])
