"""Gather what was skipped or assumed in a script, with one note for each kind."""

from collections import Counter, defaultdict
from enum import Enum

_MOST_NAMES = 6


class Kind(Enum):
    """Each value is a note, with places for the count and the plural's s."""

    OUTPUT = "skipped {} command{} for showing, saving or exporting results"
    PROGRAM = "skipped {} command{} that would run a program"
    STUDY = "skipped {} solve{} or step{} of studies other than a snapshot power flow"
    OPTION = "skipped {} option{} with no bearing on a snapshot power flow"
    PROPERTY = "skipped {} setting{} that would write a file or load a library"
    REDEFINED = "took {} repeated New command{} as Edit"
    ABSENT = "ignored {} command{} for an object that does not exist, as OpenDSS does"
    AFTER_LIKE = "applied {} line{} after a Like= to the original and not to the copy, as OpenDSS does"
    CUT_SHORT = "ignored what follows an empty value on {} line{}, as OpenDSS does"


class Notes:
    def __init__(self) -> None:
        self._plain: dict[str, None] = {}
        self._counts: defaultdict[Kind, Counter[str]] = defaultdict(Counter)

    def add(self, note: str) -> None:
        self._plain[note] = None

    def count(self, kind: Kind, name: str) -> None:
        self._counts[kind][name] += 1

    def all(self) -> tuple[str, ...]:
        grouped = []
        for kind, names in self._counts.items():
            total, shown = names.total(), list(names)[:_MOST_NAMES] + ["..."] * (len(names) > _MOST_NAMES)
            grouped.append(f"{kind.value.format(total, *['s' * (total > 1)] * 2)} ({', '.join(shown)})")
        return (*self._plain, *grouped)
