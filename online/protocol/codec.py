"""The coordinator's dataclasses as JSON and back, guided by their type hints. No digit is lost on the way.

JSON has no infinity or NaN, so those are written as the strings "inf", "-inf" and "nan".
"""

import json
import zlib
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from math import isfinite
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.operator.ledger import ROW

_DTYPES: dict[Any, Any] = {Floats: np.float64, Ints: np.int64, Bools: np.bool_}
_NOT_FINITE = ("inf", "-inf", "nan")


def plain(value: Any) -> Any:
    """In JSON's types. JSON has no infinity or NaN, so they become null."""
    if isinstance(value, np.ndarray | np.generic):
        finite = value.dtype.kind != "f" or np.isfinite(value).all()
        return value.tolist() if finite else plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not isfinite(value) else value


def encode(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: encode(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray) and value.dtype.names:
        return {name: encode(value[name]) for name in value.dtype.names}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else encode(value.tolist())
    if isinstance(value, dict):
        return {str(key): encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    return str(value) if isinstance(value, float) and not isfinite(value) else value


def decode(hint: Any, data: Any) -> Any:
    """Raises ValueError if `data` is not what `hint` describes. A bare `ndarray` stands for the ledger's rows."""
    try:
        return _decode(hint, data)
    except (TypeError, KeyError, AttributeError, OverflowError) as error:
        raise ValueError(f"not a {getattr(hint, '__name__', hint)}") from error


def pack(value: Any) -> bytes:
    return zlib.compress(json.dumps(encode(value), separators=(",", ":"), allow_nan=False).encode())


def unpack(hint: Any, blob: bytes) -> Any:
    try:
        return decode(hint, json.loads(zlib.decompress(blob)))
    except zlib.error as error:
        raise ValueError("it does not inflate") from error


@cache
def _hints(kind: type) -> dict[str, Any]:
    return get_type_hints(kind)


def _decode(hint: Any, data: Any) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if hint is Any:
        return data
    if hint in _DTYPES:
        if not isinstance(data, list):
            raise TypeError
        return np.array(data, _DTYPES[hint])
    if hint is np.ndarray:
        rows = np.zeros(len(data["request"]), ROW)
        for name in ROW.names or ():
            rows[name] = data[name]
        return rows
    if origin in (Union, UnionType):
        for option in arguments[:-1]:
            try:
                return decode(option, data)
            except ValueError:
                continue
        return _decode(arguments[-1], data)
    if origin in (list, tuple) and isinstance(data, list):
        return origin(_decode(arguments[0], item) for item in data)
    if origin is dict:
        return {arguments[0](key): _decode(arguments[1], item) for key, item in data.items()}
    if isinstance(hint, type) and is_dataclass(hint):
        needed = (f.name for f in fields(hint) if f.name in data.keys() or f.default is MISSING)  # noqa: SIM118
        return hint(**{name: _decode(_hints(hint)[name], data[name]) for name in needed})
    if hint is float and (type(data) in (int, float) or data in _NOT_FINITE):
        return float(data)
    if type(data) is hint:
        return data
    raise TypeError
