"""The bridge between real time and the coordinator's virtual clock, which makes a live run repeatable.

The coordinator runs on trio's virtual clock, as it does in a simulation. Whenever it calls the `Outside`, it first
waits for real time to catch up with its clock, and its clock then jumps to the real time. Between calls its time
stands still. So its decisions depend only on what each call returned and when. A tape of those calls repeats a
run exactly, however the machine was loaded.
"""

from collections import deque
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, get_args

import trio
import trio.testing

from online.arrays import Bools, Ints
from online.protocol.clock import now_s
from online.protocol.codec import decode, encode
from online.protocol.messages import Answer, Downlink, Posting, Query, StationReport, Uplink

Tape: TypeAlias = list[list[Any]]
"""For each call to the outside: its name, the time at which it returned, and its result."""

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
    """The real world. Every call blocks the thread, and each float returned is the run's real time."""

    def wait(self, until_s: float) -> float: ...

    def listen(self, until_s: float) -> float:
        """As `wait`, but return as soon as a request or a reply has arrived."""

    def poll(self, opened_s: float, until_s: float) -> PollResult: ...

    def send(self, message: Downlink) -> float: ...

    def drain(self, at_s: float) -> tuple[float, list[Uplink]]:
        """Wait until `at_s`, and take the messages that have arrived, except requests made after it."""

    def ask(self, query: Query[Answer], until_s: float) -> tuple[float, Answer] | None: ...


def answer_type(query: Query[Any]) -> Any:
    return get_args(vars(type(query))["__orig_bases__"][0])[0]


class ClockBridge:
    """The coordinator's `EventTransport` and `Ask` in a live run. It records every call on a tape.

    In the interval mode a posting is part of a commit, and is published once that is in the journal. So it is
    sent from here only with `sends_postings`.
    """

    def __init__(self, outside: Outside, *, sends_postings: bool) -> None:
        self._outside, self._sends_postings = outside, sends_postings
        self._tape: Tape = []

    def cut(self) -> Tape:
        """Take the calls that have been recorded since the last cut."""
        tape, self._tape = self._tape, []
        return tape

    def catch_up(self, until_s: float = 0.0) -> float:
        """Bring the two clocks together, at `until_s` or later, and return the time."""
        self._record("wait", self._outside.wait(max(until_s, now_s())))
        return now_s()

    async def wait(self, until_s: float) -> None:
        self._record("listen", self._outside.listen(until_s))

    def poll(self, gather_s: float) -> PollResult:
        """Poll the stations. The clock stands still, so only holds that expired before the poll are released."""
        stock = self._outside.poll(now_s(), now_s() + gather_s)
        self._record("poll", now_s(), encode(stock))
        return stock

    def send(self, message: Downlink) -> None:
        if self._sends_postings or not isinstance(message, Posting):
            self._record(_heading(message), self._outside.send(message))

    def drain(self) -> list[Uplink]:
        time_s, messages = self._outside.drain(now_s())
        self._record("drain", time_s, [[type(message).__name__, encode(message)] for message in messages])
        return messages

    async def __call__(self, query: Query[Answer]) -> Answer:
        await trio.lowlevel.checkpoint()
        answered = self._outside.ask(query, trio.current_effective_deadline())
        if answered is None:
            self._record(type(query).__name__, now_s())
            await trio.sleep_forever()
        assert answered is not None
        self._record(type(query).__name__, answered[0], encode(answered[1]))
        return answered[1]

    def _record(self, what: str, time_s: float, result: Any = None) -> None:
        clock = trio.lowlevel.current_clock()
        assert isinstance(clock, trio.testing.MockClock)
        clock.jump(max(time_s - clock.current_time(), 0.0))
        self._tape.append([what, time_s, result])


class OffTape(BaseException):
    """The coordinator did something other than what the tape has. No method may catch this."""


class Playback:
    """An `Outside` that answers from a tape."""

    def __init__(self) -> None:
        self._tape: deque[list[Any]] = deque()

    def load(self, tape: Tape) -> None:
        self._tape = deque(tape)

    def finish(self) -> None:
        if self._tape:
            raise OffTape(f"the coordinator had finished, but the record goes on with {self._tape[0][0]}")

    def wait(self, until_s: float) -> float:
        return self._next("wait")[0]

    def listen(self, until_s: float) -> float:
        return self._next("listen")[0]

    def poll(self, opened_s: float, until_s: float) -> PollResult:
        return decode(PollResult, self._next("poll")[1])

    def send(self, message: Downlink) -> float:
        return self._next(_heading(message))[0]

    def drain(self, at_s: float) -> tuple[float, list[Uplink]]:
        time_s, messages = self._next("drain")
        return time_s, [decode(_UPLINK[kind], message) for kind, message in messages]

    def ask(self, query: Query[Answer], until_s: float) -> tuple[float, Answer] | None:
        time_s, answer = self._next(type(query).__name__)
        return None if answer is None else (time_s, decode(answer_type(query), answer))

    def _next(self, wanted: str) -> tuple[float, Any]:
        what, time_s, result = self._tape.popleft() if self._tape else ("nothing more", 0.0, None)
        if what != wanted:
            raise OffTape(f"at {now_s():.3f} s the coordinator came to {wanted}, but the record has {what}")
        return time_s, result


def _heading(message: Downlink) -> str:
    return (
        "Posting" if isinstance(message, Posting) else f"{type(message).__name__} for {len(message.request)} EVs"
    )
