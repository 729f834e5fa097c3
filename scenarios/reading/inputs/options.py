"""The scenario keys that say how to read a table file."""

from dataclasses import fields
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from scenarios.reading.tables import Dialect
from scenarios.reading.tables.times import NAMED_FORMATS
from scenarios.reading.tables.zones import STANDARD, zone_named


class TableOptions(BaseModel):
    """Each key is needed only when an error or a note asks for it. docs/files.md explains them."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    columns: dict[str, Any] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)
    where: dict[str, Any] = Field(default_factory=dict)
    header: bool | None = None
    time_format: str | None = None
    zone: str | None = None
    time_label: Literal["start", "end"] | None = None
    period_min: float | None = Field(default=None, gt=0, le=1440)
    year: int | None = Field(default=None, ge=1900, lt=2200)
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | int | None = None
    read_as: Literal["0.1.0"] | None = None
    soc_unit: Literal["fraction", "percent"] | None = None

    @field_validator("columns")
    @classmethod
    def _headers_or_numbers(cls, columns: dict[str, Any]) -> dict[str, Any]:
        for name, header in columns.items():
            if not isinstance(header, str) and (type(header) is not int or header < 1):
                raise ValueError(
                    f"{name} takes a header in quotes, or a column's number from 1, not {header!r:.40}"
                )
        return columns

    @field_validator("where")
    @classmethod
    def _values_as_text(cls, where: dict[str, Any]) -> dict[str, Any]:
        for header, given in where.items():
            if given == [] or any(isinstance(v, dict | list) for v in (given if type(given) is list else [given])):
                raise ValueError(f"{header} takes a value or a list of values; put a header with a dot in quotes")
        return {header: list(map(str, v)) if type(v) is list else str(v) for header, v in where.items()}

    @field_validator("zone")
    @classmethod
    def _known_zone(cls, value: str | None) -> str | None:
        if value not in (None, STANDARD) and zone_named(value or "?") is None:
            raise ValueError(f'must be an IANA name, "UTC", an offset such as "+10:00", or "{STANDARD}"')
        return value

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
