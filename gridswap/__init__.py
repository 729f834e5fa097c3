"""Grid-aware scheduling of EV battery swaps. This is the whole public API; docs/api.md describes it.

The packages `online` and `sim`, and the modules here that start with an underscore, may change in any release.
"""

from gridswap import _names  # noqa: F401
from gridswap._calls import audit, compare, replay, run, solve, sweep
from gridswap._results import Comparison, Run, Solution, Sweep, open_results
from gridswap._scenario import Scenario, load
from online.errors import InputError
from online.operator.session import Answers, Batch, Method, Schedule, Session
from online.protocol.messages import NONE, WAIT

__all__ = [
    "NONE",
    "WAIT",
    "Answers",
    "Batch",
    "Comparison",
    "InputError",
    "Method",
    "Run",
    "Scenario",
    "Schedule",
    "Session",
    "Solution",
    "Sweep",
    "audit",
    "compare",
    "load",
    "open_results",
    "replay",
    "run",
    "solve",
    "sweep",
]
