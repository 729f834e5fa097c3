"""The phases of `dual` within one interval, and the rule for moving between them. There is no I/O here.

Most rounds are only ITERATE and BROADCAST. The other phases cost solver time or rounds, so each runs only when
it is due. That is judged after each price step, from the rounds left and the EVs' estimated regret: what they
could still save by changing station at the new prices. The prices have settled once that is within the
tolerance. If the feeder can carry nobody, ITERATE ends the interval at once.
"""

from enum import Enum, auto

from online.operator.methods.dual.certificate import Gap

_CLOSING_RESERVE = 0.25
"""Share of the rounds kept for the final closing. More places more left-over EVs, but at less settled prices."""
_SMALL_BATCH_REGRET = 6
"""A small batch has a tighter certificate, which is tried at a regret of up to this many tolerances. Raising it
can end an interval sooner, and spends solver time on certificates that fail."""
_MAX_CERTIFICATES = 5
"""After this many certificates at a small regret, the gap is put down to swaps being whole, and accepted. More
tries may still close it, and cost rounds."""
_RETRIES_PER_DELAY = 3
"""The pause between certificates grows by a round with each failure, or in a small batch with every this many.
Raising it notices a closed gap sooner, and uses up `_MAX_CERTIFICATES` in fewer rounds."""


class Phase(Enum):
    ITERATE = "Take a Newton step on the prices, with the utility."
    ASSIGN = "Assign the EVs among the stations that they have named, and have the counts verified."
    CLOSE = "If EVs are left over, close the full stations and ask again."
    CERTIFY = "Bound how far the assignment is from the optimum."
    BROADCAST = "Send the prices, and learn from the replies that arrive within the round."
    DONE = "Return the assignment."


class Trigger(Enum):
    """Something that has happened since the last price step."""

    CLOSE_DUE = auto()
    CERTIFY_DUE = auto()
    ASKED_AGAIN = auto()
    GAP_ACCEPTED = auto()


TRANSITIONS: dict[Phase, dict[Trigger | None, Phase]] = {
    Phase.ITERATE: {Trigger.CLOSE_DUE: Phase.ASSIGN, Trigger.CERTIFY_DUE: Phase.ASSIGN, None: Phase.BROADCAST},
    Phase.ASSIGN: {Trigger.CLOSE_DUE: Phase.CLOSE, None: Phase.CERTIFY},
    Phase.CLOSE: {Trigger.ASKED_AGAIN: Phase.ITERATE, Trigger.CERTIFY_DUE: Phase.CERTIFY, None: Phase.BROADCAST},
    Phase.CERTIFY: {Trigger.GAP_ACCEPTED: Phase.DONE, None: Phase.BROADCAST},
    Phase.BROADCAST: {None: Phase.ITERATE},
}
"""From each phase, the first trigger that has fired gives the next phase. `None` stands for "otherwise"."""


class PhaseMachine:
    """The machine is told what each phase found, fires the triggers, and follows `TRANSITIONS`."""

    def __init__(self, rounds: int, tolerance: float, *, small_batch: bool) -> None:
        self.phase = Phase.ITERATE
        self._tolerance, self._small_batch = tolerance, small_batch
        self._reserve = max(2, round(_CLOSING_RESERVE * rounds))
        self._fired: set[Trigger] = set()
        self._regret, self._round, self._rounds_left = 0.0, 0, rounds
        self._closings_left = 2
        self._certificates = self._next_certificate_round = 0

    def advance(self) -> None:
        exits = TRANSITIONS[self.phase]
        self.phase = next(exits[trigger] for trigger in exits if trigger is None or trigger in self._fired)

    def stepped(self, regret: float, round_: int, rounds_left: int) -> None:
        self._regret, self._round, self._rounds_left, self._fired = regret, round_, rounds_left, set()
        promising = regret <= self._tolerance * (_SMALL_BATCH_REGRET if self._small_batch else 1)
        if not rounds_left or (promising and round_ >= self._next_certificate_round):
            self._fired.add(Trigger.CERTIFY_DUE)
        # Closing costs rounds, so it is due at most twice: when the prices first settle, and when time is short.
        if self._closings_left and rounds_left <= self._reserve:
            self._closings_left = 0
            self._fired.add(Trigger.CLOSE_DUE)
        elif self._closings_left == 2 and regret <= self._tolerance and Trigger.CERTIFY_DUE in self._fired:
            self._closings_left = 1
            self._fired.add(Trigger.CLOSE_DUE)

    def closed(self, *, asked_again: bool) -> None:
        if asked_again:
            self._fired.add(Trigger.ASKED_AGAIN)

    def certified(self, gap: Gap, *, all_placed: bool) -> None:
        self._certificates += self._regret <= self._tolerance
        pause = self._certificates // _RETRIES_PER_DELAY if self._small_batch else self._certificates - 1
        self._next_certificate_round = self._round + 1 + pause
        # A tolerance of zero asks for every round to be used.
        stalled = self._certificates >= _MAX_CERTIFICATES and self._tolerance > 0
        if not self._rounds_left or (all_placed and (gap.size <= self._tolerance or stalled)):
            self._fired.add(Trigger.GAP_ACCEPTED)
