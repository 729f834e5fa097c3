"""The array types that the whole project passes around, and two operations that every party needs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class FromJson:
    """An annotation that tells pydantic how to build an array from its JSON form."""

    build: Callable[[Any], np.ndarray]

    def __get_pydantic_core_schema__(self, *_: object) -> dict[str, Any]:
        from pydantic_core import core_schema  # Imported late, since `gridswap --help` loads this module.

        return dict(core_schema.no_info_plain_validator_function(self.build))


def _list_of(dtype: type) -> FromJson:
    def build(values: Any) -> np.ndarray:
        if not isinstance(values, list):
            raise ValueError("expected a list")
        return np.array(values, dtype)

    return FromJson(build)


Floats: TypeAlias = Annotated[NDArray[np.float64], _list_of(np.float64)]
Ints: TypeAlias = Annotated[NDArray[np.int64], _list_of(np.int64)]
Bools: TypeAlias = Annotated[NDArray[np.bool_], _list_of(np.bool_)]


def count_by_station(station: Ints, stations: int) -> Ints:
    """How many EVs an assignment sends to each station. A negative entry sends its EV nowhere."""
    return np.bincount(station[station >= 0], minlength=stations)


def locate(known: Ints, wanted: Ints) -> tuple[Ints, Bools]:
    """The position of each wanted id among the sorted known ones, and whether it is there at all."""
    if not len(known):
        return np.zeros(len(wanted), np.int64), np.zeros(len(wanted), bool)
    consecutive = known[-1] - known[0] == len(known) - 1  # Ids mostly are, and then no search is needed.
    at = np.maximum(wanted - known[0], 0) if consecutive else known.searchsorted(wanted)
    at = np.minimum(at, len(known) - 1)
    return at, known[at] == wanted
