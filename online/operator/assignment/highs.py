"""How HiGHS is run: in a thread of its own, and with each ending told apart."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import wraps
from typing import ParamSpec, TypeVar

import highspy
import numpy as np

from online.arrays import Floats
from online.convex.outcome import Infeasible, SolverFailure, retried

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_STATUS = highspy.HighsModelStatus
_DUAL, _PRIMAL = 1, 4
_SIMPLEX_TRIES = ((_DUAL, 3), (_DUAL, 100), (_PRIMAL, 100))
"""The method of each try, and its limit on iterations as a multiple of the rows. Nearly parallel cuts can make the
simplex method cycle from the last basis, so all but the first start cold."""


def in_own_thread(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Call the function in a new thread, and wait for it. Every run of HiGHS must be inside such a call.

    The first run in a thread fixes the number of workers for all later ones there, and HiGHS refuses a run that
    asks for another number. Ours ask for one, so that they repeat exactly, and the caller's may ask for any.
    """

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(copy_context().run, lambda: function(*arguments, **keywords)).result()

    return call


def load(lp: highspy.HighsLp) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, "presolve": "off", "solver": "simplex"}.items():
        highs.setOptionValue(name, value)
    if highs.passModel(lp) == highspy.HighsStatus.kError:
        raise SolverFailure("HiGHS refused the master problem")
    return highs


def solve_lp(highs: highspy.Highs) -> Floats | Infeasible:
    """The value of each column at a vertex that is optimal."""

    def attempt(setting: tuple[int, int]) -> Floats | Infeasible:
        highs.setOptionValue("simplex_strategy", setting[0])
        highs.setOptionValue("simplex_iteration_limit", setting[1] * (100 + highs.getNumRow()))
        return _run(highs, _STATUS.kOptimal)

    return retried("HiGHS", "the master problem", attempt, _SIMPLEX_TRIES)


def solve_mip(
    highs: highspy.Highs, start: Floats | None, gap: float, nodes: int | None
) -> tuple[Floats, float] | Infeasible:
    """The best solution that branch and cut finds in so many nodes, or in any number, and its lower bound."""
    highs.setOptionValue("simplex_strategy", _DUAL)
    highs.setOptionValue("simplex_iteration_limit", highspy.kHighsIInf)
    highs.setOptionValue("mip_max_nodes", nodes or highspy.kHighsIInf)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_abs_gap", gap)
    # These search for good solutions, which is wasted if we have one already.
    for heuristic in ("rins", "rens", "root_reduced_cost", "feasibility_jump"):
        highs.setOptionValue(f"mip_heuristic_run_{heuristic}", start is None)

    def attempt(first: Floats | None) -> tuple[Floats, float] | Infeasible:
        if first is not None:
            highs.setSolution(len(first), np.arange(len(first), dtype=np.int32), first)
        found = _run(highs, _STATUS.kOptimal, _STATUS.kSolutionLimit)
        return found if isinstance(found, Infeasible) else (found, highs.getInfo().mip_dual_bound)

    return retried("HiGHS", "the master problem", attempt, (start, None))


def _run(highs: highspy.Highs, *solved: highspy.HighsModelStatus) -> Floats | Infeasible:
    # A run that is refused may leave the status of the one before it.
    status = _STATUS.kSolveError if highs.run() == highspy.HighsStatus.kError else highs.getModelStatus()
    if status == _STATUS.kInfeasible:
        return Infeasible()
    if status in solved and (solution := highs.getSolution()).value_valid:
        return np.array(solution.col_value)
    highs.clearSolver()
    raise SolverFailure(highs.modelStatusToString(status))
