"""How real time reaches the coordinator, in a way that can be played back.

The coordinator runs on trio's virtual clock, as it does in a simulation, tethered to the real one. Whenever it
touches the `Outside`, it first waits for real time to catch up with its clock, and its clock then jumps to the
real time. In between, its time stands still. So what it decides depends on nothing but what each touch returned
and when, and a tape of those repeats a run exactly, however the machine was loaded.
"""

from collections import deque
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, get_args

import trio
import trio.testing

from online.arrays import Bools, Ints
from online.protocol.clock import now_s
from online.protocol.codec import decode, encode
from online.protocol.messages import Answer, Commits, Downlink, Posting, Prices, Query, StationReport, Uplink

Tape: TypeAlias = list[list[Any]]
"""For each touch: what it was, when it returned, and what it brought."""

_UPLINK = {kind.__name__: kind for kind in get_args(Uplink)}


@dataclass(frozen=True)
class PollResult:
    """The stations' answers to one poll. One that was not `heard` is reported as empty and out of service."""

    poll: int
    heard: Bools
    report: StationReport
    arrived_at: Ints
    """The station that reported each arrival."""


class Outside(Protocol):
    """Every call blocks the thread. Times are the run's real ones."""

    def wait(self, until_s: float) -> float: ...

    def poll(self, opened_s: float, until_s: float) -> PollResult: ...

    def send(self, message: Prices | Commits) -> float: ...

    def drain(self, at_s: float) -> tuple[float, list[Uplink]]:
        """No sooner than `at_s`, and without the requests that were made after it."""

    def ask(self, query: Query[Answer], until_s: float) -> tuple[float, Answer] | None: ...


def answer_type(query: Query[Any]) -> Any:
    return get_args(vars(type(query))["__orig_bases__"][0])[0]


class ClockBridge:
    """The coordinator's `Transport` and `Ask`."""

    def __init__(self, outside: Outside) -> None:
        self._outside = outside
        self._tape: Tape = []

    def cut(self) -> Tape:
        tape, self._tape = self._tape, []
        return tape

    def wait(self, until_s: float) -> float:
        self._touch("wait", self._outside.wait(max(until_s, now_s())))
        return now_s()

    def poll(self, gather_s: float) -> PollResult:
        """The clock stays put, so a reservation is released only if it expired before its station reported."""
        stock = self._outside.poll(now_s(), now_s() + gather_s)
        self._touch("poll", now_s(), encode(stock))
        return stock

    def send(self, message: Downlink) -> None:
        # A posting is part of a commit: the operator publishes it once that is in the journal.
        if not isinstance(message, Posting):
            self._touch(_heading(message), self._outside.send(message))

    def drain(self) -> list[Uplink]:
        time_s, messages = self._outside.drain(now_s())
        self._touch("drain", time_s, [[type(message).__name__, encode(message)] for message in messages])
        return messages

    async def __call__(self, query: Query[Answer]) -> Answer:
        await trio.lowlevel.checkpoint()
        answered = self._outside.ask(query, trio.current_effective_deadline())
        if answered is None:
            self._touch(type(query).__name__, now_s())
            await trio.sleep_forever()
        assert answered is not None
        self._touch(type(query).__name__, answered[0], encode(answered[1]))
        return answered[1]

    def _touch(self, what: str, time_s: float, brought: Any = None) -> None:
        clock = trio.lowlevel.current_clock()
        assert isinstance(clock, trio.testing.MockClock)
        clock.jump(max(time_s - clock.current_time(), 0.0))
        self._tape.append([what, time_s, brought])


class Diverged(Exception):
    """The coordinator did something other than what the tape has."""


class Playback:
    """An `Outside` that is a tape."""

    def __init__(self) -> None:
        self._tape: deque[list[Any]] = deque()

    def load(self, tape: Tape) -> None:
        self._tape = deque(tape)

    def finish(self) -> None:
        if self._tape:
            raise Diverged(f"the coordinator had finished, but the record goes on with {self._tape[0][0]}")

    def wait(self, until_s: float) -> float:
        return self._next("wait")[0]

    def poll(self, opened_s: float, until_s: float) -> PollResult:
        stock: PollResult = decode(PollResult, self._next("poll")[1])
        return stock

    def send(self, message: Prices | Commits) -> float:
        return self._next(_heading(message))[0]

    def drain(self, at_s: float) -> tuple[float, list[Uplink]]:
        time_s, messages = self._next("drain")
        return time_s, [decode(_UPLINK[kind], message) for kind, message in messages]

    def ask(self, query: Query[Answer], until_s: float) -> tuple[float, Answer] | None:
        time_s, answer = self._next(type(query).__name__)
        return None if answer is None else (time_s, decode(answer_type(query), answer))

    def _next(self, wanted: str) -> tuple[float, Any]:
        what, time_s, brought = self._tape.popleft() if self._tape else ("nothing more", 0.0, None)
        if what != wanted:
            raise Diverged(f"at {now_s():.3f} s the coordinator came to {wanted}, but the record has {what}")
        return time_s, brought


def _heading(message: Prices | Commits) -> str:
    return f"{type(message).__name__} for {len(message.request)} EVs"
