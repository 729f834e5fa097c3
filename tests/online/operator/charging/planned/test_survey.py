"""One station, and a utility whose answers are written here."""

import numpy as np
import pytest

from online.convex.outcome import SolverFailure
from online.operator.charging.planned.survey import Survey
from online.protocol.messages import FeasibilityCut, Verdict

ONE = np.ones(1)


def survey_at(price, known=None, now=0, interval_s=3600, most_mw=np.inf, costs=True):
    """`price` has the $ a MW of each interval, or None if the utility's solve fails."""

    async def ask(query):
        asked.append(query.time_s // interval_s)
        if (per_mw := price[int(query.time_s // interval_s)]) is None:
            raise SolverFailure
        if query.load.sum() > most_mw:
            return Verdict(False, limit=FeasibilityCut(ONE, most_mw))
        cost = per_mw * float(query.load.sum())
        return Verdict(True, cost, cost, per_mw * ONE, convex=per_mw >= 0)

    asked = []
    return Survey({} if known is None else known, ask, now, interval_s, np.inf, costs=costs), asked


async def marginals(survey, starts):
    return [float(cuts.marginal(ONE)[0]) for cuts in await survey.cuts(np.array(starts), 0.5 * ONE)]


@pytest.mark.parametrize(
    ("before", "guessed", "after"),
    [([-10, -20], [-10, -20], [-30, -20]), ([40, None], [40, 40], [40, 20]), ([None, 20], [0, 20], [40, 20])],
    ids=["a cut that is not convex is replaced", "a borrowed cut gives way", "so does the guess of free energy"],
)
async def test_the_cuts_follow_the_newest_verdicts(before, guessed, after):
    survey, _ = survey_at(price := list(before))
    assert await marginals(survey, [0, 1]) == guessed
    price[:] = after
    for ahead in range(2):
        await survey.verdict(ONE, ahead)
    assert await marginals(survey, [0, 1]) == after


async def test_an_interval_starts_with_the_cuts_of_its_hour_and_drops_those_that_prove_wrong():
    known, price = {}, [40, 40, 10, 10, 70]
    survey, asked = survey_at(price, known, interval_s=900)
    assert await marginals(survey, [0, 1, 2, 4]) == [40, 40, 40, 70]
    assert asked == [0, 4]
    later, _ = survey_at(price, known, now=2, interval_s=900)
    await later.verdict(ONE)
    assert await marginals(later, [0, 1]) == [10, 10]


async def test_under_a_tariff_a_load_below_a_verified_one_is_not_asked_about():
    survey, asked = survey_at([30, 30, 30], most_mw=2, costs=False)
    for ahead in (1, 2):
        await survey.verdict(1.5 * ONE, ahead)
    await survey.refine(np.arange(3), np.array([[1, 0.5, 3]]), near_mw=0.1)
    assert asked == [1, 2, 2]
    (cuts,) = await survey.cuts(np.array([2]), ONE)
    assert [cut.bound for cut in cuts.limits] == [pytest.approx(2, rel=0.01)]
