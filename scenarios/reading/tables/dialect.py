"""What a user can state about a table when the file does not settle it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Dialect:
    """Everything is detected unless given. Error messages refer to these fields by name."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """Wanted column -> its header in the file, or "" to say that the file has no such column."""
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | int | None = None
    """A worksheet's name, or its number counted from 1."""
    time_format: str | None = None
