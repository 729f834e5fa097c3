"""Split a line into fields as OpenDSS's parser does, and write a field so that it can be split in only one way."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from scenarios.reading.tables.cells import quoted


class BadLine(Exception):
    """The cause for which a line cannot be read. Whoever knows the file and the line adds them."""


class Field(NamedTuple):
    name: str
    """Empty if the value is given by its position."""
    value: str
    enclosed: bool = False
    """Whether the value stood in quotes or brackets. Only then is it read as reverse Polish arithmetic."""


_PAIRS = ("[]", '""', "''", "()", "{}")
_OPENERS = frozenset(pair[0] for pair in _PAIRS)
_CLOSERS = {pair[0]: pair[1] for pair in _PAIRS}
_ENCLOSED = "|".join(rf"\{a}[^\{b}]*+\{b}?" for a, b in _CLOSERS.items())
_BARE = r"(?:[^ \t,=!/]++|/(?!/))*+"
# After `name=[value]`, OpenDSS takes a comma for the separator only if no space comes before it.
_FIELD = re.compile(
    rf"((?>{_ENCLOSED}|{_BARE}))[ \t]*+(?:(=)[ \t]*+(?:({_ENCLOSED})|({_BARE})[ \t]*+))?[,=]?[ \t]*+"
)
_PLAIN = re.compile(r"""(?![\["'({])(?:[^ ,!/]|/(?!/))++""")
_VARIABLE = re.compile(r"""(?<![^\s,=|\["'({])@[^\s,=|\]"')}]+""")
_LONGEST_VARIABLE = 100_000


def split(line: str) -> list[Field]:
    """The fields before any comment. An empty field is kept, although OpenDSS reads nothing after it."""
    fields, line, at = [], line.strip(" \t"), 0
    while at < len(line) and not line.startswith(("!", "//"), at):
        match = _FIELD.match(line, at)
        assert match
        first, equals, enclosed, bare = match.groups("")
        name, value = (first, enclosed or bare) if equals else ("", first)
        fields.append(Field(_inside(name), _inside(value), value[:1] in _OPENERS))
        at = match.end()
    return fields


def _inside(token: str) -> str:
    return token[1:].removesuffix(_CLOSERS[token[0]]) if token[:1] in _OPENERS else token


def lines_outside_blocks(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line with its number. A block comment takes whole lines, from one that starts with `/*`."""
    in_block = False
    for number, line in enumerate(text.split("\n"), 1):
        if in_block or line.lstrip(" \t").startswith("/*"):
            in_block = "*/" not in line
        else:
            yield number, line


def substituted(field: Field, variables: Mapping[str, Field]) -> Field:
    """Put in the value of each `@variable`. As in OpenDSS, its name ends at a `^`, or else at a dot."""
    if "@" not in field.value:
        return field
    enclosed, length = field.enclosed, 0

    def value_of(match: re.Match[str]) -> str:
        nonlocal enclosed, length
        name, mark, rest = match[0].partition("^" if "^" in match[0] else ".")
        if (variable := variables.get(name.lower())) is None:
            raise BadLine(f"no `var` command has set {quoted(name)}")
        if (length := length + len(variable.value)) > _LONGEST_VARIABLE:
            raise BadLine(f"its variables come to over {_LONGEST_VARIABLE:,} characters")
        enclosed |= variable.enclosed
        return variable.value + mark + rest

    value = _VARIABLE.sub(value_of, field.value)
    return Field(field.name, value, enclosed)


def written(value: str, enclosed: bool = False) -> str:
    """Write one value. It never holds `=`, without which OpenDSS takes no array from a file."""
    value = value.replace("\t", " ")
    if "=" in value:
        raise BadLine(f"{quoted(value)} has an = inside it; is a closing quote or bracket missing?")
    if not value.isprintable():
        raise BadLine(f"{quoted(value)} has a control character or an unusual space in it")
    if "@" in value and _VARIABLE.search(value):
        raise BadLine(f"{quoted(value)} has a variable that cannot be put in")
    if not enclosed and _PLAIN.fullmatch(value):
        return value
    for opener, closer in _CLOSERS.items():
        if closer not in value:
            return opener + value + closer
    raise BadLine(f"{quoted(value)} has every kind of quote and bracket in it")


def number(text: str) -> float:
    """A plain, finite number."""
    try:
        if math.isfinite(value := float(text)) and "_" not in text and text.isascii():
            return value
    except ValueError:
        pass
    raise BadLine(f"{quoted(text)} is not a number")


def is_yes(text: str) -> bool:
    return text[:1].lower() in ("y", "t")
