"""The settings with which a user says how to read a table that is ambiguous."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Dialect:
    """Whatever is not given here is detected. Error messages refer to these fields by name."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """Maps a wanted column to its header in the file, or to "" if the file has no such column."""
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | int | None = None
    """A worksheet's name, or its number counted from 1."""
    time_format: str | None = None
