import random

import pytest

from sim.report.feeder_layout import lay_out


def forest(parents, roots):
    return roots + len(parents), range(roots), [(parent, bus) for bus, parent in enumerate(parents, roots)]


@pytest.mark.parametrize("seed", range(20))
def test_no_bus_lies_on_another_and_no_line_passes_one(seed):
    draw = random.Random(seed)
    roots, reach = draw.randint(1, 3), draw.choice([2, 6, 200])
    parents = [draw.randrange(max(bus - reach, 0), bus) for bus in range(roots, 120)]
    column, row = lay_out(*forest(parents, roots))
    assert len(set(zip(column, row, strict=True))) == 120
    # A line goes up or down its parent's column, then one column on, so only there could it meet anything.
    owner = {place: bus for bus, place in enumerate(zip(column, row, strict=True))}
    for bus, parent in enumerate(parents, roots):
        assert column[bus] == column[parent] + 1
        for level in range(min(row[bus], row[parent]), max(row[bus], row[parent]) + 1):
            assert owner.setdefault((column[parent], level), parent) == parent


def test_a_long_line_is_one_row():
    column, row = lay_out(*forest(range(5000), 1))
    assert (column.max(), row.max()) == (5000, 0)
