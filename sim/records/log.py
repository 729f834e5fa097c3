"""The event log: one JSON object a line, a few lines an interval. docs/runs.md describes the format."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO, TypeAlias

import structlog

from online.errors import InputError
from online.protocol.codec import plain

FORMAT = 1
LOG_NAME = "events.jsonl"
CLOSING = ("start", "interval", "idle", "end")
"""The events that close an interval or a run. What follows the last of them is incomplete, and is dropped."""

Event: TypeAlias = dict[str, Any]
Watch: TypeAlias = Callable[[Event], None]


def is_log(path: Path) -> bool:
    """Whether this file is an event log, however little of it was written."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = b"".join(file.read(64).split())
    return b'{"event":"start",'.startswith(head[:17])


class EventLog:
    """Call it with an event's name and fields. Each line is flushed as it is written, and shown to `watch`.

    The first `written` events are in the file already, so they are only shown to `check`.
    """

    def __init__(
        self, file: TextIO, *, written: int = 0, watch: Watch | None = None, check: Watch | None = None
    ) -> None:
        render = structlog.processors.JSONRenderer(separators=(",", ":"), allow_nan=False)
        self._logger = structlog.wrap_logger(
            structlog.WriteLogger(file),
            processors=[self._prepare, render],
            wrapper_class=structlog.BoundLogger,
        )
        self._to_skip, self._watch, self._check = written, watch, check

    @property
    def catching_up(self) -> bool:
        return self._to_skip > 0

    def __call__(self, event: str, /, **values: Any) -> None:
        if self.catching_up:
            self._to_skip -= 1
            if self._check:
                self._check(plain({"event": event, **values}))
        else:
            self._logger.info(event, **values)

    def _prepare(self, _logger: Any, _level: str, values: Any) -> Event:
        event: Event = plain({"event": values.pop("event"), **values})
        if self._watch:
            self._watch(event)
        return event


@contextmanager
def writing(folder: Path, *, watch: Watch | None = None) -> Iterator[EventLog]:
    """Start a folder's log afresh."""
    with (folder / LOG_NAME).open("w", encoding="utf-8", newline="") as file:
        yield EventLog(file, watch=watch)


class LogReader:
    """Reads a run's events, any number of times. A torn last line is left out, and `torn` says so."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / LOG_NAME
        self.torn: str | None = None
        self.whole_bytes = self.whole_events = self.intervals = 0
        """The length of the log up to its last closing event. These are known once it has been read through."""
        self.finished = False
        self._line = 0
        if not self.path.is_file():
            raise InputError(f"{folder}: not a run's folder, since it has no {LOG_NAME}")

    @property
    def start(self) -> Event:
        start = next(iter(self), None)
        if start is None:
            raise InputError(f"{self.path}: empty, since the run was stopped before it began")
        return start

    def __iter__(self) -> Iterator[Event]:
        with self.path.open("rb") as file:
            size = events = 0
            for number, line in enumerate(file, 1):
                size += len(line)
                if line.isspace():
                    continue
                if not line.endswith(b"\n"):
                    self.torn = f"{self.path}, line {number}: cut short, and left out"
                    return
                event, events, self._line = self._parse(line, number), events + 1, number
                if (name := event["event"]) in CLOSING and size > self.whole_bytes:
                    self.whole_bytes, self.whole_events, self.finished = size, events, name == "end"
                    with self.reporting_damage():
                        self.intervals += len(event["state"]) if name == "idle" else name == "interval"
                yield event

    def whole(self) -> Iterator[Event]:
        """The events, less those of an interval that never closed."""
        held: list[tuple[int, Event]] = []
        for event in self:
            held.append((self._line, event))
            if event["event"] in CLOSING:
                for self._line, whole in held:
                    yield whole
                held.clear()

    @contextmanager
    def reporting_damage(self) -> Iterator[None]:
        """Within the block, report an event that is JSON but not what its reader expects as damage to the log."""
        try:
            yield
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
            raise InputError(f"{self.path}: damaged at or before line {self._line}; {cause:.120}") from error

    def scan(self) -> "LogReader":
        """Read the log through, to learn its length and whether it is finished."""
        for _ in self:
            pass
        return self

    def _parse(self, line: bytes, number: int) -> Event:
        try:
            event: Event = json.loads(line)
            name = event["event"]
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(f"{self.path}, line {number}: damaged; it is not a JSON event") from None
        if number == 1 and (name != "start" or type(event.get("format")) is not int):
            raise InputError(f"{self.path}, line 1: not the start of a gridswap log")
        if number == 1 and event["format"] > FORMAT:
            raise InputError(
                f"{self.path}: format {event['format']} needs a newer gridswap; this one reads {FORMAT}"
            )
        return event
