"""The scenario keys that say how to read a table file."""

from dataclasses import fields
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from scenarios.reading.tables import Dialect
from scenarios.reading.tables.times import NAMED_FORMATS


class TableOptions(BaseModel):
    """Each key is needed only when an error or a note asks for it. docs/files.md explains them."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    columns: dict[str, str] = Field(default_factory=dict)
    time_format: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | int | None = None
    soc_unit: Literal["fraction", "percent"] | None = None

    @field_validator("time_format")
    @classmethod
    def _known_format(cls, value: str | None) -> str | None:
        if value is not None and "%" not in value and value not in NAMED_FORMATS:
            raise ValueError(f"must be a pattern like '%d/%m/%Y %H:%M', or one of {', '.join(NAMED_FORMATS)}")
        return value

    @field_validator("separator")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        value = "\t" if value in ("tab", "\\t") else value
        if value is not None and (len(value) != 1 or value in '"\r\n\0'):
            raise ValueError('must be one character, such as ";" or "\\t"')
        return value

    def dialect(self) -> Dialect:
        """Return the options that the table reader takes, which are all but `soc_unit`."""
        return Dialect(**{field.name: getattr(self, field.name) for field in fields(Dialect)})
