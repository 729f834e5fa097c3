"""The scenario keys that settle what a table file leaves open."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from scenarios.reading.tables import Dialect
from scenarios.reading.tables.times import NAMED_FORMATS


class TableOptions(BaseModel):
    """How to read a table. Each key is needed only when an error or a note asks for it."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    columns: dict[str, str] = Field(
        default_factory=dict,
        description='Headers that are not recognised, as { time = "departure" }; "" says a column is absent.',
    )
    time_format: str | None = Field(
        default=None, description=f"A strptime pattern, or one of {', '.join(NAMED_FORMATS)}."
    )
    encoding: str | None = Field(default=None, description="The text encoding, such as cp1252 or shift_jis.")
    separator: str | None = Field(default=None, description="The one character between cells.")
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark, where a number such as 1,234 could be read two ways."
    )
    sheet: str | int | None = Field(default=None, description="The worksheet: its name, or its number from 1.")
    soc_unit: Literal["fraction", "percent"] | None = Field(
        default=None, description="Whether a trace's state of charge runs to 1 or to 100."
    )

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
        """These options as the table reader takes them."""
        return Dialect(
            columns=self.columns,
            encoding=self.encoding,
            separator=self.separator,
            decimal=self.decimal,
            sheet=self.sheet,
            time_format=self.time_format,
        )
