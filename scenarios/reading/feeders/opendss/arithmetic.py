"""The number that OpenDSS makes of a field. The engine's own calculator ends the process at a bad entry."""

import math
import operator
from collections.abc import Callable

from scenarios.reading.feeders.opendss.syntax import BadLine, Field, number, split
from scenarios.reading.tables.cells import quoted

_UNARY: dict[str, Callable[[float], float]] = {
    "sqrt": math.sqrt,
    "sqr": lambda x: x * x,
    "inv": lambda x: 1 / x,
    "ln": math.log,
    "log10": math.log10,
    "exp": math.exp,
}
_BINARY: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}


def evaluated(field: Field) -> float:
    """Work out a count, a time or a coordinate. Other values go to the engine as they are written."""
    if not field.enclosed:
        return number(field.value)
    stack: list[float] = []
    try:
        for entry in (entry.value.lower() for entry in split(field.value)):
            if entry in _BINARY:
                stack.append(_BINARY[entry](stack.pop(-2), stack.pop()))
            else:
                stack.append(_UNARY[entry](stack.pop()) if entry in _UNARY else number(entry))
        return number(str(stack[-1]))
    except (ArithmeticError, IndexError, ValueError, BadLine):
        raise BadLine(f"{quoted(field.value)} is not a number") from None


def whole_number(field: Field, least: int, most: int) -> int:
    if not least <= (value := round(evaluated(field))) <= most:
        raise BadLine(f"{field.name} is {quoted(field.value)}, but must be from {least:,} to {most:,}")
    return value
