import numpy as np
import pytest

from sim.sizing.search import short_of_bays
from tests.sim.sizing.test_target import TARGET, runs


@pytest.mark.parametrize(
    ("late", "queue_late", "short"),
    [(0.08, 0.07, [False, True]), (0.08, 0.01, [False, False]), (0.01, 0.01, [False, False])],
    ids=["queues break the target", "something else does", "only the stock falls"],
)
def test_a_failed_design_gains_bays_only_where_queues_made_it_miss_the_wait(late, queue_late, short):
    failed = runs({"borrowed": 0.03}, late=4 * [late], borrowed=4 * [0.03])
    for run in failed:
        run.queue_late, run.late_by_home = queue_late, np.array([1, 7])
    assert short_of_bays(failed, TARGET).tolist() == short
