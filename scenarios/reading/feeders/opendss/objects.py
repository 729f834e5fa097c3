"""Keep track of the objects that a script has made, so that each command can name its object in full."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from scenarios.reading.feeders.opendss.arithmetic import evaluated
from scenarios.reading.feeders.opendss.notes import Kind, Notes
from scenarios.reading.feeders.opendss.syntax import BadLine, Field, is_yes, written
from scenarios.reading.feeders.opendss.vocabulary import ObjectClass, vocabulary
from scenarios.reading.tables.cells import quoted

_BUILT_IN = {
    "loadshape": "default",
    "growthshape": "default",
    "spectrum": "default defaultload defaultgen defaultvsource linear pwm6 dc6",
    "tcc_curve": "a d tlink klink uv1547 ov1547 mod_inv very_inv ext_inv definite",
}
_LONGEST_NAME = 250


@dataclass
class Object:
    of: ObjectClass
    name: str
    given: dict[str, Field] = field(default_factory=dict)
    """The last value of each property that was passed on."""
    phases: int = 3
    room: int = 3
    """A load's or transformer's phases, and how many the engine has sized its arrays for."""

    @property
    def key(self) -> str:
        return f"{self.of.name}.{self.name}".lower()

    @property
    def enabled(self) -> bool:
        return "Enabled" not in self.given or is_yes(self.given["Enabled"].value)

    def count(self, name: str, default: int) -> int:
        return round(evaluated(self.given[name])) if name in self.given else default

    def __str__(self) -> str:
        return written(f"{self.of.name}.{self.name}")


class Objects:
    def __init__(self, notes: Notes) -> None:
        self.active: Object | None = None
        """The object that `~` goes on with."""
        self.after_like = False
        self.active_class = ""
        self.duplicates_allowed = False
        self._notes = notes
        self._by_class: defaultdict[str, dict[str, Object]] = defaultdict(dict)
        for of, names in _BUILT_IN.items():
            self._by_class[of] = {name: Object(vocabulary().classes[of], name) for name in names.split()}

    def add(self, full_name: str) -> tuple[Object, bool]:
        """Return the object that a `New` command names, and whether it is really new."""
        of, name = self._parse(full_name)
        if not name or len(name) > _LONGEST_NAME:
            raise BadLine(f"{quoted(full_name)} needs a name of 1 to {_LONGEST_NAME} characters after its class")
        known = self._by_class[of.name.lower()]
        if name.lower() in known and of.in_circuit:
            if self.duplicates_allowed:
                name = f"{name}#{len(known) + 1}"
            else:
                self._notes.count(Kind.REDEFINED, str(known[name.lower()]))
        is_new = name.lower() not in known
        return self._activate(known.setdefault(name.lower(), Object(of, name))), is_new

    def select(self, full_name: str) -> Object:
        if (found := self.find(full_name)) is None:
            of, name = self._parse(full_name)
            raise BadLine(f"there is no {of.name} called {quoted(name)}")
        return self._activate(found)

    def find(self, full_name: str) -> Object | None:
        of, name = self._parse(full_name)
        return self._by_class[of.name.lower()].get(name.lower())

    def follow_like(self, copy: Object, name: str) -> None:
        """In OpenDSS, looking up the object to copy makes it the one that `~` goes on with."""
        original = self.select(f"{copy.of.name}.{name}")
        copy.given = {k: v for k, v in original.given.items() if not k.startswith("Bus")} | copy.given
        self.after_like = True

    def select_class(self, word: str) -> None:
        self.active_class = vocabulary().object_class(word).name

    def matching(self, class_and_pattern: str) -> Iterator[Object]:
        """Yield the objects in whose names `BatchEdit` finds its regular expression."""
        of, pattern = self._parse(class_and_pattern)
        # Repeats within repeats, or many in a row, can take for ever to match.
        repeats = max(
            len(re.findall(r"[*+?{]", part)) for part in (pattern.split("|") if "(" not in pattern else [pattern])
        )
        if re.search(r"\)[*+{]|\(\?|\[[:\[]", pattern) or repeats > 3 or pattern.count("(") > 4:
            raise BadLine(
                f"the pattern {quoted(pattern)} is too intricate; use several simpler BatchEdit commands"
            )
        try:
            expression = re.compile(pattern, re.IGNORECASE)
        except (re.error, OverflowError) as error:
            raise BadLine(f"{quoted(pattern)} is not a regular expression; `{of.name}..*` means all") from error
        yield from map(
            self._activate, [o for o in self._by_class[of.name.lower()].values() if expression.search(o.name)]
        )

    def _parse(self, full_name: str) -> tuple[ObjectClass, str]:
        word, dot, name = full_name.partition(".")
        if not dot and not self.active_class:
            raise BadLine(f"{quoted(full_name)} should be a class and a name, as in Line.L1")
        return (
            (vocabulary().object_class(word), name)
            if dot
            else (vocabulary().object_class(self.active_class), word)
        )

    def _activate(self, found: Object) -> Object:
        self.active, self.active_class, self.after_like = found, found.of.name, False
        return found
