"""Dataclasses and arrays as JSON and back, by pydantic. No digit is lost on the way.

JSON has no infinity or NaN. Results and logs write them as null. The wire and the journal must read them back,
and write the strings "inf", "-inf" and "nan".
"""

import json
import re
import zlib
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter
from pydantic_core import to_json, to_jsonable_python

T = TypeVar("T")

_NOT_FINITE = re.compile(r'(?<=[\[,:])"(-?inf|nan)"(?=[\]},])')
"""In compact JSON, a whole string that is a value and not a key."""


def plain(value: Any) -> Any:
    """The value in JSON's types, with None for each number that is not finite."""
    return to_jsonable_python(value, fallback=_from_numpy, inf_nan_mode="null")


def encode(value: Any) -> Any:
    """The value in JSON's types, with a string for each number that is not finite."""
    text = to_json(value, fallback=_from_numpy, inf_nan_mode="constants")
    return json.loads(text, parse_constant=lambda name: str(float(name)))


def decode(kind: type[T], data: Any) -> T:
    """Build a `kind` from what `encode` gave, or raise ValueError. Unknown fields are ignored."""
    text = _NOT_FINITE.sub(lambda found: json.dumps(float(found[1])), json.dumps(data, separators=(",", ":")))
    try:
        value: T = _adapter(kind).validate_json(text, strict=True)  # type: ignore[arg-type]
    except (ValueError, TypeError, KeyError, OverflowError) as error:
        raise ValueError(f"not a {kind.__name__}") from error
    return value


def pack(value: Any) -> bytes:
    """The value as deflated JSON."""
    return zlib.compress(json.dumps(encode(value), separators=(",", ":")).encode())


def unpack(kind: type[T], blob: bytes) -> T:
    try:
        return decode(kind, json.loads(zlib.decompress(blob)))
    except zlib.error as error:
        raise ValueError("it does not inflate") from error


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _from_numpy(value: Any) -> Any:
    """A record array becomes a list for each column."""
    return {name: value[name].tolist() for name in value.dtype.names} if value.dtype.names else value.tolist()
