import bz2
import gzip
import sys

import numpy as np
import osmium
import pytest

from online.errors import InputError
from scenarios.projection import Projection
from tests.scenarios.reading.roads.maps import PLANE, STEP_KM, along_equator, osm, read, shortest

STREET = {"highway": "residential"}
TOWN = osm(
    ([0, 1, 1, 2], STREET | {"maxspeed:backward": "60"}),
    ([3, 2], {"highway": "primary", "oneway": "-1", "maxspeed": "40"}),
    ([3, 4, 0], {"highway": "footway"}),
    ([3, 4], {"route": "ferry", "motorcar": "yes"}),
)


def as_pbf(text, folder, options=""):
    (folder / "source.osm").write_text(text)
    with osmium.SimpleWriter(osmium.io.File(str(folder / "made.pbf"), f"pbf{options}")) as writer:
        for item in osmium.FileProcessor(str(folder / "source.osm")):
            writer.add(item)
    return (folder / "made.pbf").read_bytes()


ENCODINGS = {
    "xml": lambda text, _: text,
    "utf-16": lambda text, _: text.encode("utf-16"),
    "gzip": lambda text, _: gzip.compress(text.encode()),
    "bzip2": lambda text, _: bz2.compress(text.encode()),
    "pbf": as_pbf,
}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_town_in_each_encoding_under_any_name(tmp_path, encoding):
    roads, notes = read(tmp_path / "map", ENCODINGS[encoding](TOWN, tmp_path))
    assert roads.xy_km == pytest.approx(along_equator(0, 1, 2, 3))
    points = along_equator(0, 2, 3)
    steps = [[0, 2, 3], [2, 0, 1], [np.inf, np.inf, 0]]
    assert shortest(roads, points) == pytest.approx(STEP_KM * np.array(steps))
    seconds = [[0, 240, 330], [120, 0, 90], [np.inf, np.inf, 0]]
    assert shortest(roads, points, "drive_s") == pytest.approx(STEP_KM * np.array(seconds))
    assert "40% of the roads' length has no speed, so these km/h are assumed: 30 on residential" in notes
    assert "car ferries and car trains are left out (1 in" in notes


@pytest.mark.parametrize("encoding", ["xml", "pbf"])
@pytest.mark.parametrize(
    ("nodes", "barrier", "total_steps"), [([0, 1, 3, 4], {}, 4), (range(5), {2: {"barrier": "bollard"}}, 8)]
)
def test_a_road_is_cut_at_a_missing_node_or_a_barrier(tmp_path, encoding, nodes, barrier, total_steps):
    text = osm((range(5), STREET), nodes=nodes, node_tags=barrier)
    roads, notes = read(tmp_path / "map", ENCODINGS[encoding](text, tmp_path))
    reached = np.isfinite(shortest(roads, along_equator(0, 1.9, 2.1, 4)))
    assert reached.tolist() == [[True, True, False, False]] * 2 + [[False, False, True, True]] * 2
    assert roads.length_km.sum() == pytest.approx(total_steps * STEP_KM)
    assert ("not in the file (1 of 5 nodes, such as 2)" in notes) == (not barrier)


@pytest.mark.parametrize("encoding", ["xml", "pbf"])
def test_positions_written_in_the_ways(tmp_path, encoding):
    text = osm(([0, 1], STREET), nodes=[]).replace('ref="0"', 'ref="0" lat="0" lon="10"')
    text = text.replace('ref="1"', 'ref="1" lat="0" lon="10.01"')
    content = as_pbf(text, tmp_path, ",locations_on_ways=true") if encoding == "pbf" else text
    assert read(tmp_path / "map", content)[0].length_km == pytest.approx([STEP_KM] * 2)


def test_an_edited_file_has_new_nodes_and_deleted_ways(tmp_path):
    text = osm(([-1, 0], STREET), ([0, 3], STREET), nodes=[3, 0, -1])
    roads, _ = read(tmp_path / "map", text.replace('<way id="2"', '<way id="2" action="delete"'))
    assert roads.xy_km == pytest.approx(along_equator(-1, 0))


REFUSED = {
    "map: the file is empty": "",
    "map: not a map; a map is an OpenStreetMap extract": "lat,lon\n1,2\n",
    "of the kind 'osmChange'": "<osmChange/>",
    "line 11: unreadable XML: the file is cut short": TOWN[:-20],
    "line 3: unreadable XML: mismatched tag": TOWN.replace("</node>", "</way>"),
    "line 1: unreadable XML: it declares an entity": '<!DOCTYPE osm [<!ENTITY a "b">]><osm>&a;</osm>',
    "the archive is damaged or cut short": gzip.compress(TOWN.encode())[:-30],
    "line 4: `lon` is '10,01', not a number": TOWN.replace("10.01", "10,01"),
    "line 3: <node> has no `lat`": TOWN.replace('lat="0"', ""),
    "line 8: `ref` is 'a', not an id": TOWN.replace('ref="0"', 'ref="a"'),
    "node 0: lat 95, lon 10 is not on the globe": TOWN.replace('lat="0"', 'lat="95"'),
    "line 12: the download is incomplete": TOWN.replace("</osm>", "<remark>runtime error: timeout</remark></osm>"),
    "no way has a `highway` tag that is open to cars": osm(([0, 1], {"highway": "path"})),
    "has roads, but not their nodes": osm(([0, 1], STREET), nodes=[]),
    "the map is 1,112 km from the middle of the stations": TOWN.replace('lat="0"', 'lat="10"'),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_files(tmp_path, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "map", REFUSED[message])


def test_the_stations_must_be_in_degrees_too(tmp_path):
    with pytest.raises(InputError, match="the stations have x_km and y_km"):
        read(tmp_path / "map", TOWN, PLANE)
    with pytest.raises(InputError, match="lat and lon look swapped"):
        read(tmp_path / "map", TOWN, Projection((10, 0)))


def test_bad_pbf_files(tmp_path, monkeypatch):
    whole = as_pbf(TOWN, tmp_path)
    with pytest.raises(InputError, match="map: the file is damaged or cut short"):
        read(tmp_path / "map", whole[:-10])
    with pytest.raises(InputError, match="unpack it"):
        read(tmp_path / "map", gzip.compress(whole))
    (tmp_path / "made.pbf").unlink()
    with pytest.raises(InputError, match="a history file"):
        read(tmp_path / "map", as_pbf(TOWN, tmp_path, ",history=true"))
    monkeypatch.setitem(sys.modules, "osmium", None)
    with pytest.raises(InputError, match=r"pip install 'gridswap\[osm\]'"):
        read(tmp_path / "map", whole)
    assert len(read(tmp_path / "map", TOWN)[0].start) == 5
