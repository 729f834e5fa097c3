"""The meanings are those of the OpenStreetMap wiki's pages on access, oneway and barrier."""

import pytest

from scenarios.reading.roads.tags import blocks_cars, directions

BOTH, FORWARD, BACKWARD, CLOSED = (True, True), (True, False), (False, True), (False, False)
WAYS = {
    BOTH: [
        "",
        "highway=service service=parking_aisle",
        "highway=motorway oneway=no",
        "highway=motorway_link",
        "highway=track motor_vehicle=yes",
        "oneway=alternating",
        "oneway:bicycle=yes",
        "oneway=yes oneway:motorcar=no",
        "access=destination",
        "access=agricultural;customers",
        "access=no vehicle=yes",
        "vehicle=no motor_vehicle=permissive",
        "motor_vehicle=no motorcar=yes",
        "access:forward=no motorcar=yes",
        "construction=minor",
    ],
    FORWARD: [
        "oneway=yes",
        "oneway=1",
        "oneway=true",
        "oneway:motor_vehicle=yes",
        "highway=motorway",
        "junction=roundabout",
        "junction=circular",
        "motor_vehicle:backward=no",
        "vehicle=no vehicle:forward=yes",
    ],
    BACKWARD: ["oneway=-1", "highway=motorway oneway=-1", "motorcar:forward=private"],
    CLOSED: [
        *(
            f"highway={kind}"
            for kind in ("footway", "cycleway", "track", "pedestrian", "construction", "proposed")
        ),
        "highway=pedestrian access=yes",
        "highway=pedestrian motor_vehicle=destination",
        "highway=construction motor_vehicle=yes",
        "highway=service service=emergency_access",
        "area=yes",
        "access=private",
        "access=no psv=yes",
        "access=yes vehicle=no",
        "motor_vehicle=yes motorcar=no",
        "motor_vehicle=delivery",
        "oneway=reversible",
        "oneway=yes motor_vehicle:forward=no",
    ],
}


def tags(text):
    return dict(pair.split("=") for pair in text.split())


@pytest.mark.parametrize("expected", WAYS)
def test_directions(expected):
    assert [way for way in WAYS[expected] if directions(tags(f"highway=residential {way}")) != expected] == []


def test_barriers():
    stop = ["barrier=bollard", "barrier=block foot=yes", "barrier=gate access=private", "barrier=gate locked=yes"]
    let_pass = [
        "",
        "barrier=gate",
        "barrier=toll_booth",
        "barrier=bollard motorcar=yes",
        "highway=crossing access=no",
    ]
    assert [node for node in stop + let_pass if blocks_cars(tags(node))] == stop
