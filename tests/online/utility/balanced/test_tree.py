import pytest

from online.errors import InputError
from online.utility.balanced.feeder import Bus, Feeder, Line, Substation


def feeder(size, pairs, roots=(0,)):
    lines = tuple(Line(a, b, 0.01, 0.01) for a, b in pairs)
    return Feeder("grid", tuple(map(Bus, range(size))), lines, tuple(map(Substation, roots)), ())


def test_lines_point_away_from_their_substation_and_follow_the_line_that_feeds_them():
    tree = feeder(6, [(3, 1), (1, 0), (1, 2), (4, 5)], roots=(0, 5)).tree
    assert tree.roots.tolist() == [0, 5]
    assert tree.parent.tolist() == [0, 5, 1, 1]
    assert tree.child.tolist() == [1, 4, 3, 2]
    assert tree.line.tolist() == [1, 3, 0, 2]


def test_a_tap_stays_at_the_from_bus_when_its_line_is_turned():
    lines = (Line(0, 1, 0, 0.1, tap=1.02), Line(2, 1, 0, 0.1, tap=0.95))
    tree = Feeder("grid", (Bus(0), Bus(1), Bus(2)), lines, (Substation(0),), ()).tree
    assert tree.parent_tap.tolist() == [1.02, 1]
    assert tree.child_tap.tolist() == [1, 0.95]


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (feeder(5, [(0, 1), (1, 2), (2, 3), (3, 4), (4, 2)]), "buses 2-3-4-2 form a loop"),
        (feeder(2, [(0, 1), (1, 1)]), "buses 1-1 form a loop"),
        (feeder(3, [(0, 1), (1, 2)], roots=(0, 2)), "buses 2-1-0 join two substations"),
        (feeder(4, [(0, 1), (2, 3)]), "no line connects bus 2, 3 to a substation"),
    ],
)
def test_what_is_not_a_forest_is_named(grid, message):
    with pytest.raises(InputError, match=message):
        _ = grid.tree


def test_a_long_loop_gives_a_short_message():
    with pytest.raises(InputError, match=r"-\.\.\.-") as refusal:
        _ = feeder(3000, [(k, (k + 1) % 3000) for k in range(3000)]).tree
    assert len(str(refusal.value)) < 250
