"""Read the log of a run that answers at once as if it had one decision an interval."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from online.arrays import Floats, count_by_station
from sim.records.log import Event

_Entry = tuple[int, int, str]
"""A request, its station, and its reason."""


def answers_at_once(record: Mapping[str, Any]) -> bool:
    """Whether the run of this `start` event or summary answered each request as it came."""
    return record.get("answer") == "at_once"


def lowest_stock(decision: Event) -> Floats:
    """The fewest free full batteries that a decision, or any answer folded into it, left at each station.

    Only a commit lowers that number. It is NaN for a station that was out of service.
    """
    stock: Floats | None = decision.get("lowest_stock")
    if stock is None:
        sent = count_by_station(np.array(decision["station"], np.int64), len(decision["available"]))
        stock = np.where(decision["in_service"], decision["available"] - sent, np.nan)
    return stock


def fold_answers(start: Event, events: Iterable[Event]) -> Iterator[Event]:
    """Yield the events, with each interval's answers folded into its decision.

    A folded decision comes just before its `interval` event. The events of other runs pass through unchanged.
    """
    if not answers_at_once(start):
        yield from events
        return
    opened: list[Event] = []
    waiting: dict[int, _Entry] = {}
    ended: set[int] = set()
    for event in events:
        match event["event"]:
            case "decision":
                opened = [event]
            case "answer":
                opened.append(event)
            case "outcomes":
                ended.update(event["request"])
                yield event
            case "interval":
                yield (folded := _fold(opened, waiting.values()))
                yield event
                waiting = {entry[0]: entry for entry in _entries(folded) if entry[1] < 0 and entry[0] not in ended}
                ended.clear()
            case "idle":
                yield {**event, "states": [{**state, "gap_bound": None} for state in event["states"]]}
            case _:
                yield event


def _entries(decision: Event) -> Iterator[_Entry]:
    return zip(decision["request"], decision["station"], decision["reason"], strict=True)


def _fold(parts: Sequence[Event], still_waiting: Iterable[_Entry]) -> Event:
    """Merge a decision and the answers that followed it. The stock, loads and prices stay those of the opening.

    A request has an entry for each of its commits, or else one for the last reason that it was given, in this
    interval or an earlier one. The notes are those of the longest negotiation. There is no gap bound, since the
    bounds of single answers do not add up to one for the interval.
    """
    entries = [*still_waiting, *(entry for part in parts for entry in _entries(part))]
    commits = [entry for entry in entries if entry[1] >= 0]
    committed = {request for request, _, _ in commits}
    waiting = {entry[0]: entry for entry in entries if entry[0] not in committed}
    kept = [*commits, *waiting.values()]
    notes = max(parts, key=lambda part: (bool(part["notes"]), part["rounds"]))["notes"]
    return {
        **parts[0],
        **{name: [entry[i] for entry in kept] for i, name in enumerate(("request", "station", "reason"))},
        **{name: sum(part[name] for part in parts) for name in ("rounds", "late")},
        "timed_out": any(part["timed_out"] for part in parts),
        **{name: next(filter(None, (part.get(name) for part in parts)), None) for name in ("refusal", "failure")},
        "gap_bound": None,
        "lowest_stock": np.fmin.reduce([lowest_stock(part) for part in parts]),
        "notes": [{name: value for name, value in note.items() if name != "gap_bound"} for note in notes],
    }
