"""Split the text of a MATLAB file into tokens, one at a time."""

import re
from typing import NamedTuple

from online.errors import InputError

MAX_TOKENS = 3_000_000
"""Rows of plain numbers do not count towards this limit, because each is read whole."""

_BLANKS = re.compile(r"(?:[ \t\xa0]+|[%#].*|\.\.\..*\n?)*+")
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+(?:\.(?![*/^]|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)
      | (?P<name>[A-Za-z][A-Za-z0-9_]*(?:\.[A-Za-z][A-Za-z0-9_]*)*+)
      | (?P<text>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
      | (?P<symbol>\.[*/^]|.|\n|\Z)""",
    re.VERBOSE,
)
_PLAIN_ROW = re.compile(r"[-+0-9.eE \t,]++(?=[;\n\]%])")
_BLOCK_MARK = re.compile(r"[ \t]*[%#]([{}])[ \t]*")


class Token(NamedTuple):
    kind: str
    """One of number, name, text and symbol. The end of the file is the empty symbol."""
    text: str
    start: int
    spaced: bool
    """Whether a blank comes before it, which matters inside brackets: [1 -2] is not [1 - 2]."""


class Scanner:
    """A cursor over the tokens. `token` is the next one, and `take` consumes it."""

    def __init__(self, text: str, source: str) -> None:
        self._source = source
        self._text = _without_block_comments(text.replace("\r\n", "\n").replace("\r", "\n"))
        self._count = 0
        self._counted_to, self._line = 0, 1
        self.token = self._scan(0)

    @property
    def line(self) -> int:
        self._line += self._text.count("\n", self._counted_to, self.token.start)
        self._counted_to = self.token.start
        return self._line

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self._source}, line {line or self.line}: {cause}")

    def unexpected(self) -> InputError:
        names = {"": "the end of the file", "\n": "the end of the line"}
        return self.error(f"did not expect {names.get(self.token.text, repr(self.token.text[:40]))} here")

    def take(self) -> Token:
        self._count += 1
        if self._count > MAX_TOKENS:
            raise self.error(f"more than the limit of {MAX_TOKENS:,} tokens outside rows of plain numbers")
        token = self.token
        self.token = self._scan(token.start + len(token.text))
        return token

    def accept(self, *texts: str) -> bool:
        found = self.token.text in texts
        if found:
            self.take()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected()

    def name(self) -> str:
        if self.token.kind != "name":
            raise self.unexpected()
        return self.take().text

    def peek(self) -> Token:
        """Return the token that follows `token`, and consume nothing."""
        return self._scan(self.token.start + len(self.token.text))

    def plain_row(self) -> list[float] | None:
        """Consume the rest of a matrix row at once if it holds only numbers, as most do. Else return None."""
        match = _PLAIN_ROW.match(self._text, self.token.start)
        if match is None:
            return None
        try:
            numbers = [float(word) for word in match[0].replace(",", " ").split()]
        except ValueError:
            return None
        self.token = self._scan(match.end())
        return numbers

    def _scan(self, position: int) -> Token:
        blanks = _BLANKS.match(self._text, position)
        start = blanks.end() if blanks else position
        before = self._text[start - 1 : start]
        if self._text.startswith("'", start) and (before.isalnum() or before in (")", "]", "}", "'", ".", "_")):
            return Token("symbol", "'", start, spaced=False)  # This quote is a transpose, and opens no string.
        match = _TOKEN.match(self._text, start)
        assert match is not None, "a symbol matches anything"
        return Token(str(match.lastgroup), match[0], start, spaced=start > position)


def _without_block_comments(text: str) -> str:
    """Turn the lines from %{ to %} into plain comments, so that the other lines keep their numbers."""
    if "%{" not in text and "#{" not in text:
        return text
    lines = text.split("\n")
    depth = 0
    for number, line in enumerate(lines):
        if mark := _BLOCK_MARK.fullmatch(line):
            depth = max(0, depth + (1 if mark[1] == "{" else -1))
        if depth:
            lines[number] = "%"
    return "\n".join(lines)
