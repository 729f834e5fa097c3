"""Compare the events of a run that is being repeated with those of its record."""

import math
from collections.abc import Collection, Iterator
from typing import Any

from sim.records.log import Event

_COMPARED = ("start", "requests", "decision", "answer", "messages", "outcomes", "interval", "idle", "end")
_NEVER_COMPARED = ("version", "notes", "relaxation_residual", "p_mw", "q_mvar")
"""Set-points need not be unique, and the residual is the solver's noise."""


class Divergence(Exception):
    """The repeated run has left its record. The message says where."""


class ReplayCheck:
    """It keeps the first difference, and with `strict` also raises it. `ignoring` names events and fields.

    A field that only one side has is no difference, since the format may gain fields.
    """

    def __init__(self, recorded: Iterator[Event], *, strict: bool, ignoring: Collection[str] = ()) -> None:
        self.divergence: str | None = None
        self._compared, self._ignored = {*_COMPARED} - {*ignoring}, {*_NEVER_COMPARED, *ignoring}
        self._recorded = (event for event in recorded if event["event"] in self._compared)
        self._strict, self._interval = strict, 0

    def diverged(self, where: str) -> None:
        self.divergence = self.divergence or where
        if self._strict:
            raise Divergence(self.divergence)

    def compare(self, event: Event) -> None:
        if self.divergence or event["event"] not in self._compared:
            return
        name, recorded = event["event"], next(self._recorded, None)
        if recorded is not None and recorded["event"] != name:
            self.diverged(f"interval {self._interval}: the next event is {name}, not {recorded['event']}")
        elif recorded is not None:
            now, then = _counts(event, recorded) if name == "messages" else (event, recorded)
            if found := self._difference(now, then, name):
                self.diverged(f"interval {self._interval}, {found}")
        self._interval += len(event["state"]) if name == "idle" else name == "interval"

    def _difference(self, now: Any, then: Any, path: str) -> str | None:
        """The first place where two values differ. The last digits may, as they do between kinds of processor."""
        if now == then:
            return None
        if isinstance(now, dict) and isinstance(then, dict):
            # Who was sent where is the cause of most other differences, so it is named first.
            keys = sorted(now.keys() & then.keys() - self._ignored, key=[*now].index)
            keys.sort(key=lambda key: key not in ("request", "available", "station"))
            pairs = [(now[key], then[key], f"{path}.{key}") for key in keys]
        elif isinstance(now, list) and isinstance(then, list):
            if len(now) != len(then):
                return f"{path}: {len(now)} entries, but the record has {len(then)}"
            pairs = [(a, b, f"{path}[{i}]") for i, (a, b) in enumerate(zip(now, then, strict=True))]
        else:
            floats = isinstance(now, float) and isinstance(then, float)
            close = floats and math.isclose(now, then, rel_tol=1e-7, abs_tol=1e-9)
            return None if close else f"{path}: {now!r:.80}, but the record has {then!r:.80}"
        return next(filter(None, (self._difference(*pair) for pair in pairs)), None)


def _counts(*messages: Event) -> list[Event]:
    """The counts of these `messages` events under the same names. Their tapes are checked as they are played."""
    names = sorted({name for event in messages for name in event["counts"]})
    return [{"counts": {name: event["counts"].get(name, 0) for name in names}} for event in messages]
