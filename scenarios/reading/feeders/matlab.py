"""Work out the values that a MATPOWER case file assigns, without running it.

Case files are MATLAB programs, and most distribution cases end by converting their own tables from ohms and
kW. This module covers the part of the language that they need, as a recursive-descent evaluator:

    statement  =  name ["(" indices ")"] "=" range  |  "[" names "]" "=" idx_bus ...  |  define_constants
    range      =  sum [":" sum [":" sum]]
    sum        =  product {("+" | "-") product}
    product    =  signed {("*" | "/" | ".*" | "./") signed}
    signed     =  {"+" | "-"} atom {("^" | ".^") {"+" | "-"} atom | "'"}
    atom       =  number | text | name ["(" indices ")"] | "(" range ")" | "[" rows "]" | "{" rows "}"

There are no loops, and no calls beyond a few arithmetic functions. Anything else is refused, with its line.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf, nan, pi

import numpy as np

from online.arrays import Floats, Ints
from scenarios.reading.feeders.matlab_tokens import Scanner

MAX_NUMBERS = 50_000_000
"""The most numbers that a file may compute, intermediate results included. This bounds time and memory."""

_CONSTANTS = {"Inf": inf, "inf": inf, "NaN": nan, "nan": nan, "pi": pi, "true": 1.0, "false": 0.0}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan")
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_SEPARATORS = (";", ",", "\n")


@dataclass(frozen=True)
class Variable:
    value: Floats | None
    """A matrix, or None for text and cell arrays, which hold only labels."""
    line: int
    row_lines: tuple[int, ...] = ()
    """The line of each row, if the matrix was written out in brackets."""


def evaluate(text: str, source: str, index_functions: Mapping[str, Mapping[str, int]]) -> dict[str, Variable]:
    """Return the fields of the file's result. `index_functions` gives what `idx_bus` and its like return."""
    scanner = Scanner(text, source)
    try:
        with np.errstate(all="ignore"):
            return _Evaluator(scanner, index_functions).file()
    except RecursionError:
        raise scanner.error("the brackets are nested too deeply") from None


class _Evaluator:
    """Has a method for each rule of the grammar. `in_row` means inside brackets, where spaces separate entries."""

    def __init__(self, scanner: Scanner, index_functions: Mapping[str, Mapping[str, int]]) -> None:
        self.scanner = scanner
        self.index_functions = index_functions
        self.variables: dict[str, Variable] = {}
        self.numbers = 0
        self.row_lines: tuple[int, ...] = ()
        self.extents: list[int] = []  # The value of `end` in each open index, innermost last.

    def file(self) -> dict[str, Variable]:
        scanner = self.scanner
        self.skip_separators()
        prefix = self.header() if scanner.accept("function") else "mpc."
        while self.skip_separators():
            if scanner.accept("end", "endfunction", "return"):
                if self.skip_separators() and scanner.token.text not in ("end", "endfunction"):
                    raise scanner.error("nothing may follow the end of the function")
                continue
            self.statement()
            if scanner.token.text not in (*_SEPARATORS, ""):
                raise scanner.unexpected()
        return {name.removeprefix(prefix): v for name, v in self.variables.items() if name.startswith(prefix)}

    def skip_separators(self) -> bool:
        """Skip to the next statement, and return whether there is one."""
        while self.scanner.accept(*_SEPARATORS):
            pass
        return self.scanner.token.text != ""

    def header(self) -> str:
        """Parse the `function` line and return the results' prefix, such as `mpc.`. Version 1 cases have none."""
        outputs = self.names() if self.scanner.accept("[") else [self.scanner.name()]
        self.scanner.expect("=")
        self.scanner.name()
        if self.scanner.accept("("):
            self.scanner.expect(")")
        return f"{outputs[0]}." if len(outputs) == 1 else ""

    def names(self) -> list[str]:
        names = []
        while not self.scanner.accept("]"):
            names.append("~" if self.scanner.accept("~") else self.scanner.name())
            self.scanner.accept(",")
        return names

    def statement(self) -> None:
        scanner, line = self.scanner, self.scanner.line
        if scanner.accept("define_constants"):
            for columns in self.index_functions.values():
                self.variables |= {name: Variable(_scalar(n), line) for name, n in columns.items()}
        elif scanner.accept("["):
            names = self.names()
            scanner.expect("=")
            numbers = self.index_functions.get(function := scanner.name(), {}).values()
            if len(names) > len(numbers):
                raise scanner.error(f"{function} is not understood with {len(names)} results", line)
            self.variables |= {name: Variable(_scalar(n), line) for name, n in zip(names, numbers, strict=False)}
        elif scanner.token.kind == "name" and scanner.peek().text == "=":
            name = scanner.name()
            scanner.take()
            self.assign(name, line)
        elif scanner.token.text in self.variables and scanner.peek().text == "(":
            self.assign_part(self.lookup(scanner.name()))
        else:
            raise scanner.error(
                f"the statement that starts with {scanner.token.text[:40]!r} is not understood; a case is "
                "read, never run, so write it out as plain numbers with MATPOWER's savecase"
            )

    def assign(self, name: str, line: int) -> None:
        scanner = self.scanner
        if name.rpartition(".")[0] in self.variables or ("." not in name and f"{name}.bus" in self.variables):
            raise scanner.error(f"{name} mixes up a struct and a matrix")
        if scanner.token.kind == "text":
            scanner.take()
            self.variables[name] = Variable(None, line)
        elif scanner.accept("{"):
            while not scanner.accept("}"):
                if scanner.token.kind not in ("text", "number") and scanner.token.text not in _SEPARATORS:
                    raise scanner.unexpected()
                scanner.take()
            self.variables[name] = Variable(None, line)
        else:
            self.row_lines = ()
            value = self.range()
            self.count_numbers(value.size)
            row_lines = self.row_lines if len(self.row_lines) == len(value) else ()
            self.variables[name] = Variable(value.copy(), line, row_lines)

    def assign_part(self, matrix: Floats) -> None:
        rows, columns = self.indices(matrix)
        self.scanner.expect("=")
        value, shape = self.range(), (len(rows), len(columns))
        if value.size != 1 and value.squeeze().shape != tuple(n for n in shape if n != 1):
            raise self.scanner.error(f"a {_size(value.shape)} value does not fit a {_size(shape)} part")
        matrix[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)

    def indices(self, matrix: Floats) -> tuple[Ints, Ints]:
        self.scanner.expect("(")
        rows = self.index(matrix.shape[0])
        if not self.scanner.accept(","):
            raise self.scanner.error("only an index of the form (rows, columns) is understood")
        columns = self.index(matrix.shape[1])
        self.scanner.expect(")")
        self.count_numbers(len(rows) * len(columns))
        return rows, columns

    def index(self, extent: int) -> Ints:
        if self.scanner.accept(":"):
            return np.arange(extent)
        self.extents.append(extent)
        index = self.range().ravel(order="F")
        self.extents.pop()
        if not np.all((index >= 1) & (index <= extent) & (index % 1 == 0)):
            raise self.scanner.error(f"an index is not a whole number from 1 to {extent}")
        return index.astype(np.int64) - 1

    def range(self, in_row: bool = False) -> Floats:
        parts = [self.sum(in_row)]
        while len(parts) < 3 and self.scanner.accept(":"):
            parts.append(self.sum(in_row))
        if len(parts) == 1:
            return parts[0]
        if any(part.size != 1 or not abs(part.item()) < 1e15 or part.item() % 1 for part in parts):
            raise self.scanner.error("only a range of whole numbers is understood")
        first, last = int(parts[0].item()), int(parts[-1].item())
        step = int(parts[1].item()) if len(parts) == 3 else 1
        count = max(0, (last - first) // step + 1) if step else 0
        self.count_numbers(count)
        return first + step * np.arange(count, dtype=float).reshape(1, count)

    def sum(self, in_row: bool) -> Floats:
        scanner = self.scanner
        value = self.product(in_row)
        while scanner.token.text in ("+", "-"):
            if in_row and scanner.token.spaced and not scanner.peek().spaced:
                break  # In [1 -2], the minus is the sign of the next entry.
            value = self.combine(scanner.take().text, value, self.product(in_row))
        return value

    def product(self, in_row: bool) -> Floats:
        value = self.signed(in_row)
        while self.scanner.token.text in ("*", "/", ".*", "./"):
            value = self.combine(self.scanner.take().text, value, self.signed(in_row))
        return value

    def signed(self, in_row: bool) -> Floats:
        sign, value = self.sign(), self.atom(in_row)
        while (operator := self.scanner.token.text) in ("^", ".^", "'"):
            self.scanner.take()
            value = value.T if operator == "'" else self.combine(operator, value, self.sign() * self.atom(in_row))
        return value if sign > 0 else -value

    def sign(self) -> float:
        sign = 1.0
        while self.scanner.token.text in ("+", "-"):
            sign *= -1 if self.scanner.take().text == "-" else 1
        return sign

    def combine(self, operator: str, left: Floats, right: Floats) -> Floats:
        entrywise = {
            "*": 1 in (left.size, right.size),
            "/": right.size == 1,
            "^": left.size == right.size == 1,
        }
        fits = all(a == b or 1 in (a, b) for a, b in zip(left.shape, right.shape, strict=True))
        if not (fits and entrywise.get(operator, True)):
            raise self.scanner.error(
                f"{operator} is not understood between sizes {_size(left.shape)} and {_size(right.shape)}"
            )
        self.count_numbers(np.broadcast(left, right).size)
        result: Floats = _OPERATORS[operator[-1]](left, right)
        return result

    def atom(self, in_row: bool) -> Floats:
        scanner = self.scanner
        if scanner.token.kind == "number":
            number = float(scanner.take().text.lower().replace("d", "e"))
            if scanner.token.kind != "symbol" and not scanner.token.spaced:
                raise scanner.unexpected()  # The number is malformed (1.2.3) or imaginary (2i).
            return _scalar(number)
        if scanner.accept("["):
            return self.matrix()
        if scanner.token.text == "(":
            return self.parenthesised()
        if self.extents and scanner.accept("end"):
            return _scalar(self.extents[-1])
        name = scanner.name()
        called = scanner.token.text == "(" and not (in_row and scanner.token.spaced)
        if called and name in _FUNCTIONS and name not in self.variables:
            return _FUNCTIONS[name](self.parenthesised())
        value = self.lookup(name)
        if called:
            return value[np.ix_(*self.indices(value))]
        self.count_numbers(value.size)
        return value

    def parenthesised(self) -> Floats:
        self.scanner.expect("(")
        value = self.range()
        self.scanner.expect(")")
        self.count_numbers(value.size)
        return value

    def lookup(self, name: str) -> Floats:
        if name not in self.variables:
            if name not in _CONSTANTS:
                raise self.scanner.error(f"{name[:40]} is not a known variable or function")
            return _scalar(_CONSTANTS[name])
        value = self.variables[name].value
        if value is None:
            raise self.scanner.error(f"{name} is text, not a number")
        return value

    def matrix(self) -> Floats:
        scanner, opened = self.scanner, self.scanner.line
        blocks: list[Floats] = []
        lines: list[int] = []
        while not scanner.accept("]"):
            if scanner.token.text == "":
                raise scanner.error("this [ is never closed; is the file cut short?", opened)
            if scanner.accept(";", "\n"):
                continue
            line, block = scanner.line, self.row()
            if block.size == 0:
                continue
            if blocks and block.shape[1] != blocks[0].shape[1]:
                raise scanner.error(
                    f"this row has {block.shape[1]} entries, but line {lines[0]} has {blocks[0].shape[1]}",
                    line,
                )
            blocks.append(block)
            lines.append(line)
        self.row_lines = tuple(lines)
        matrix = np.vstack(blocks) if blocks else np.zeros((0, 0))
        self.count_numbers(matrix.size)
        return matrix

    def row(self) -> Floats:
        if (numbers := self.scanner.plain_row()) is not None:
            return np.array([numbers])
        entries = []
        while self.scanner.token.text not in (";", "\n", "]", ""):
            entries.append(self.range(in_row=True))
            self.scanner.accept(",")
        entries = [entry for entry in entries if entry.size] or [np.zeros((0, 0))]
        if len({len(entry) for entry in entries}) > 1:
            raise self.scanner.error("the entries of this row differ in height")
        return np.hstack(entries)

    def count_numbers(self, numbers: int) -> None:
        self.numbers += numbers
        if self.numbers > MAX_NUMBERS:
            raise self.scanner.error(f"the file computes more than the limit of {MAX_NUMBERS:,} numbers")


def _scalar(number: float) -> Floats:
    return np.array([[number]], float)


def _size(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape))
