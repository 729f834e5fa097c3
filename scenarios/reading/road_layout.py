"""Put a scenario's stations and requests on its road map, and say what does not fit."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from online.errors import InputError
from online.ev.road_map import RoadMap
from scenarios.demand import Demand
from scenarios.projection import Projection
from scenarios.reading.roads import read_roads
from scenarios.reading.schema import Config
from scenarios.reading.source import Source
from scenarios.reading.tables.cells import listed
from scenarios.scenario import Layout

if TYPE_CHECKING:
    from online.ev.road_travel import RoadTravel


def read_map(source: Source, config: Config, projection: Projection, notes: list[str]) -> RoadMap:
    assert config.roads is not None
    return read_roads(source.path("roads.file", config.roads.file), projection, config.fleet.speed_kmh, notes)


def build_roads(layout: Layout, notes: list[str]) -> "RoadTravel | None":
    source, config = layout.source, layout.config
    if (table := config.roads) is None:
        return None
    # These import SciPy, which would slow `check` on a scenario with no roads.
    from online.ev.road_graph import KM, SECONDS, RoadGraph
    from online.ev.road_travel import RoadTravel

    road_map = read_map(source, config, layout.projection, notes)
    graph = RoadGraph.of(road_map, KM if table.route == "shortest" else SECONDS, table.speed_scale)
    if not len(graph.start):
        raise InputError(f"{source.label}: roads.file: {table.file} has no road from one node to another")
    roads = RoadTravel(graph, layout.station_xy_km, table.max_offset_km, config.fleet.speed_kmh)
    ids, offset_km = np.array([station.id for station in layout.stations]), roads.snapper.station_offset_km
    if (far := offset_km > table.max_offset_km).any():
        others = f", and {far.sum() - 1:,} more stations are too far as well" if far.sum() > 1 else ""
        raise InputError(
            f"{source.label}: station {ids[far].tolist()[0]!r} is {offset_km[far][0]:,.2f} km from the nearest "
            f"road of {table.file}{others}; correct the position or the map, or raise roads.max_offset_km"
        )
    if (remote := roads.snapper.station_is_remote).any():
        notes.append(
            f"no road leads from the main network of {table.file} to {listed(ids[remote].tolist(), 6)}, "
            "so only EVs on the roads nearby can get there"
        )
    if config.fleet.detour != 1:
        notes.append("fleet.detour has no effect with [roads]")
    return roads


def stranded_requests(demand: Demand, layout: Layout) -> list[str]:
    """Notes on the requests that no road takes to a station."""
    if (table := layout.config.roads) is None:
        return []
    counts = Counter(layout.why_out_of_reach(demand.xy_km).tolist())
    causes = {
        "off_road": f"are more than roads.max_offset_km ({table.max_offset_km:g}) from any road",
        "cut_off": "are on roads that lead to no station",
    }
    return [f"{counts[why]:,} requests {cause}, and end as {why}" for why, cause in causes.items() if counts[why]]
