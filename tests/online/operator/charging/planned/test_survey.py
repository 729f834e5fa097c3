"""One station with one charger of 1 MW, and one battery that needs one interval of the two in the plan."""

import numpy as np
import pytest

from online.convex.outcome import SolverFailure
from online.operator.charging.planned.plan import Plan, PlanInputs
from online.operator.charging.planned.survey import Survey
from online.protocol.messages import Verdict

ONE = np.ones(1)
GIVEN = PlanInputs(
    batteries=np.array([[0.0], [1.0]]),
    coming=0 * ONE,
    returned=np.array([0.0, 1.0]),
    chargers=np.array([1]),
    most_swaps=ONE,
    demand=np.zeros((1, 4)),
    safety=np.zeros((1, 4)),
    spacing=np.zeros((1, 1)),
    turnaround=0.0,
    stride=1.0,
    interval_h=1.0,
    charge_mw=1.0,
    step_kwh=1000.0,
)


def survey_at(price):
    """`price` has the $ a MW of each interval, or None if the utility's solve fails."""

    async def ask(query):
        if (per_mw := price[int(query.time_s // 3600)]) is None:
            raise SolverFailure
        cost = per_mw * float(query.load.sum())
        return Verdict(True, cost, cost, per_mw * ONE, convex=per_mw >= 0)

    return Survey({}, ask, 0, 3600, np.inf)


@pytest.mark.parametrize(
    ("before", "after"),
    [([-10, -20], [-30, -20]), ([40, None], [40, 20]), ([None, 20], [40, 20])],
    ids=["a cut that is not convex is replaced", "a borrowed cut gives way", "so does the guess of free energy"],
)
async def test_a_plan_is_solved_again_under_the_cuts_as_they_now_stand(before, after):
    survey = survey_at(price := list(before))
    plan = Plan(GIVEN, await survey.initial_cuts(2, 0.5 * ONE), end_value_per_kwh=ONE / 10)
    plan.solve()
    cheapest = np.eye(2)[np.argmin(after)]
    assert plan.load_mw[0] == pytest.approx(1 - cheapest, abs=0.05)

    price[:] = after
    for step in range(2):
        await survey.verdict(ONE, step)
    plan.solve()
    assert plan.load_mw[0] == pytest.approx(cheapest, abs=0.05)
