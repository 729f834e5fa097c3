"""Ways to make the real solvers fail, as they do on hard problems."""

import clarabel
import highspy

from online.convex.outcome import SolverFailure
from online.protocol.messages import Verdict, Verify
from online.utility.party import Utility


def starve_clarabel(monkeypatch, when=lambda: True):
    """A Clarabel solver that is built while `when` holds gets one iteration, and ends with MaxIterations."""
    build = clarabel.DefaultSolver

    def starved(*arguments):
        arguments[-1].max_iter = 1 if when() else 200
        return build(*arguments)

    monkeypatch.setattr(clarabel, "DefaultSolver", starved)


def break_highs(monkeypatch, when=lambda highs: True):
    """HiGHS refuses each run for which `when` holds, and keeps the status of the run before."""
    run = highspy.Highs.run
    monkeypatch.setattr(
        highspy.Highs, "run", lambda highs: highspy.HighsStatus.kError if when(highs) else run(highs)
    )


def fails(*_arguments, **_keywords):
    raise SolverFailure("the test's solver failed")


def refuse_without_a_limit(monkeypatch, carries):
    """The utility refuses each load for which `carries` is false, and none of its answers says why."""
    answer = Utility.answer

    def secretive(utility, query):
        return Verdict(False) if isinstance(query, Verify) and not carries(query.load) else answer(utility, query)

    monkeypatch.setattr(Utility, "answer", secretive)
