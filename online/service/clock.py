"""The run's time on a real clock, and the stretching that keeps its timing within what a machine can do."""

import time
from dataclasses import dataclass, replace

from online.errors import InputError
from online.operator.policy import Policy

# These are in real seconds. Speeding the clock up does not speed up sockets or solvers.
_LEAST_INTERVAL_S = 0.5
_LEAST_GATHER_S = 0.5
LEAST_ROUND_S = 0.05
_LEAST_DEADLINE_S = 10.0


class RunClock:
    """Seconds since the start of the run, to the millisecond. It reads 0 until it is set, and never goes back."""

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self.started_s = 0.0
        self._origin: float | None = None

    @property
    def running(self) -> bool:
        return self._origin is not None

    def advance_to(self, time_s: float) -> None:
        origin = time.monotonic() - time_s / self.speed
        if self._origin is None:
            self._origin, self.started_s = origin, time_s
        self._origin = min(self._origin, origin)

    def now_s(self) -> float:
        return 0.0 if self._origin is None else round((time.monotonic() - self._origin) * self.speed, 3)

    def real_s_until(self, time_s: float) -> float:
        return max(time_s - self.now_s(), 0.0) / self.speed


@dataclass(frozen=True)
class Pace:
    """The operator's timing at a given speed, in seconds of the run's clock."""

    speed: float
    interval_s: float
    gather_s: float
    """How long after an opening the stations have to report, and requests have to arrive."""
    policy: Policy
    at_once: bool
    """Whether requests are answered as they come."""
    recalls_s: float = 0.0
    """How far back a restart must look. A demand charge needs the month's peaks, and a plan weeks."""

    @classmethod
    def at(cls, speed: float, interval_s: float, gather_s: float, policy: Policy, *, at_once: bool) -> "Pace":
        """At a high speed, rounds and deadlines are stretched, as far as the interval has room."""
        fastest = interval_s / _LEAST_INTERVAL_S
        if not 0 < speed <= fastest:
            raise InputError(
                f"--speed {speed:g}: it must be above 0 and at most {fastest:g}, "
                f"at which an interval lasts {_LEAST_INTERVAL_S} s"
            )
        deadline_s = round(max(policy.deadline_s, min(_LEAST_DEADLINE_S * speed, 0.8 * interval_s)), 3)
        round_s = round(max(policy.round_s, min(LEAST_ROUND_S * speed, deadline_s / 30)), 3)
        policy = replace(policy, round_s=round_s, deadline_s=deadline_s, outlives_method=True)
        # The wait for the stations must leave most of the time to the rounds.
        gather_s = round(min(max(gather_s, _LEAST_GATHER_S * speed), policy.rounds_s / 3), 3)
        return cls(speed, interval_s, gather_s, policy, at_once)
