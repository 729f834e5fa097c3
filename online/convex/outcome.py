"""The three ways in which a solve ends.

    solved               it returns its solution
    proven infeasible    it returns `Infeasible`
    failed               it raises `SolverFailure`, after it has been tried again with other settings

A failure says nothing about the problem. It is an exception so that no caller can take it for an answer.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

Setting = TypeVar("Setting")
Solution = TypeVar("Solution")

INJECTED = "an injected fault"

_strikes: ContextVar[Callable[[], bool] | None] = ContextVar("strikes", default=None)


@dataclass(frozen=True)
class Infeasible:
    """The solver has proved that no point meets the constraints."""


class SolverFailure(RuntimeError):
    """A solve ended with neither a solution nor a proof that there is none. The message names the solve."""


def retried(
    solver: str, problem: str, attempt: Callable[[Setting], Solution], settings: Iterable[Setting]
) -> Solution:
    """The result of the first setting that works. A failed `attempt` raises with the solver's status alone.

    The failure names each way in which a try ended, since a setting that a fault struck might have worked.
    """
    statuses = []
    for setting in settings:
        try:
            if strikes_now():
                raise SolverFailure(INJECTED)
            return attempt(setting)
        except SolverFailure as failure:
            statuses.append(str(failure))
    raise SolverFailure(f"{solver} failed on {problem} ({', '.join(dict.fromkeys(statuses))})")


def required(found: Solution | Infeasible, problem: str) -> Solution:
    """The solution of a problem that is known to have one, so that a proof of the opposite is a failure too."""
    if isinstance(found, Infeasible):
        raise SolverFailure(f"{problem} has a solution, but the solver found it infeasible")
    return found


def strikes_now() -> bool:
    """Whether an injected fault strikes the attempt that is about to be made."""
    strikes = _strikes.get()
    return strikes is not None and strikes()


@contextmanager
def injecting(strikes: Callable[[], bool] | None) -> Iterator[None]:
    """Within the block, and in this thread or task alone, an attempt fails whenever `strikes` says so."""
    token = _strikes.set(strikes)
    try:
        yield
    finally:
        _strikes.reset(token)
