"""The settings with which a user says how to read a table that is ambiguous."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Dialect:
    """Whatever is not given here is detected. Error messages refer to these fields by name."""

    columns: Mapping[str, str | int] = field(default_factory=dict)
    """Maps a wanted column to its header, to its number counted from 1, or to "" if the file lacks it."""
    units: Mapping[str, str] = field(default_factory=dict)
    """Maps a wanted column to the unit of its numbers, whatever its header says."""
    where: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    """Maps a header to the value, or the values, that a row must have there to be read."""
    header: bool | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | int | None = None
    """A worksheet's name or its number counted from 1, or the key of a table in a JSON document."""
    time_format: str | None = None
    zone: str | None = None
    time_label: Literal["start", "end"] | None = None
    """Whether a row's time is the start or the end of the period for which it holds."""
    period_min: float | None = None
    """The length of a numbered period."""
    year: int | None = None
    read_as: Literal["0.1.0"] | None = None
    """Take units and times at face value, as that release did, so that its recorded runs can be checked."""

    def advice(self, key: str, entries: Mapping[str, object]) -> str:
        """Word the setting of a table such as `columns`. It repeats the user's entries, so it can replace them."""
        return setting(key, {**getattr(self, key), **entries})


def setting(key: str, value: object) -> str:
    """Word a setting as the TOML that a user would type. An ellipsis stands for what only they know."""
    return f"`{key} = {_toml(value)}`"


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        keys = (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _toml(key) for key in value)
        return "{ " + ", ".join(f"{key} = {_toml(v)}" for key, v in zip(keys, value.values(), strict=True)) + " }"
    if isinstance(value, float):
        return f"{value:.6g}"
    return "..." if value is ... else json.dumps(value, ensure_ascii=False)
