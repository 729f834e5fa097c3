"""What roads cost in CPU, for docs/roads.md. It needs `gridswap fetch`.

python -m tests.benchmarks.roads              # `manhattan` with and without its roads, in turn
python -m tests.benchmarks.roads --large 500  # routes to 100 stations on a generated grid of 500 by 500 junctions
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import gridswap
from online.ev.road_graph import KM, RoadGraph
from online.ev.road_map import RoadMap
from online.ev.road_travel import RoadTravel

MOST_RATIO = 1.5


def cpu_s(settings):
    with tempfile.TemporaryDirectory() as scratch:
        began_s = time.process_time()
        gridswap.run(gridswap.load("manhattan", settings), Path(scratch) / "run")
        return time.process_time() - began_s


def side_by_side(repeats):
    cpu_s({"time.intervals": 2})  # This pays for the imports.
    pairs = [(cpu_s({}), cpu_s({"roads.file": "manhattan_roads.json"})) for _ in range(repeats)]
    straight_s, roads_s = np.min(pairs, axis=0)
    print(f"straight lines {straight_s:.1f} s, roads {roads_s:.1f} s: {roads_s / straight_s:.2f} times")
    return int(roads_s > MOST_RATIO * straight_s)


def large(side, stations=100, requests=20_000):
    rng, number = np.random.default_rng(1), np.arange(side * side).reshape(side, side)
    a, b = np.append(number[:-1], number[:, :-1]), np.append(number[1:], number[:, 1:])
    length_km, xy_km = rng.uniform(0.1, 0.12, 2 * len(a)), np.column_stack(np.divmod(number.ravel(), side)) / 10
    began_s = time.process_time()
    graph = RoadGraph.of(RoadMap(xy_km, np.append(a, b), np.append(b, a), length_km, 100 * length_km), KM, 1.0)
    travel = RoadTravel(graph, rng.uniform(0, side / 10, (stations, 2)), 0.5, 25.0)
    travel.expect(rng.uniform(0, side / 10, (requests, 2)))
    print(
        f"{side * side:,} nodes, {stations} stations, {requests:,} requests: {time.process_time() - began_s:.1f} s"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--large", type=int, metavar="SIDE")
    options = parser.parse_args()
    raise SystemExit(large(options.large) if options.large else side_by_side(options.repeats))
