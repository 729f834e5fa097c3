"""Scenarios as the API hands them out."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from scenarios.reading.source import Source

PathName: TypeAlias = str | PathLike[str]


class Scenario:
    """A checked scenario, which never changes. `load` makes one, and makes another from it."""

    def __init__(self, source: Source) -> None:
        self._source = source

    def to_dict(self) -> dict[str, Any]:
        """A copy of its tables, with its files' paths made absolute, to edit and `load` again."""
        source = self._source
        paths = {key: source.path(key, value).resolve() for key, value in source.files()}
        return copy.deepcopy(source.override(paths).document)

    def __repr__(self) -> str:
        return f"<gridswap.Scenario {self._source.label}>"


ScenarioLike: TypeAlias = Scenario | PathName | Mapping[str, Any]


def load(scenario: ScenarioLike, settings: Mapping[str, Any] | None = None) -> Scenario:
    """From a bundled name, a TOML file, a dict of the same tables, or another scenario.

    `settings` maps `"table.key"` to a value, as `--set` does; None restores a key's default.
    """
    source = source_of(scenario, settings or {})
    source.config()
    for key, value in source.files():
        source.path(key, value)
    return Scenario(source)


def source_of(scenario: ScenarioLike, settings: Mapping[str, Any]) -> Source:
    from scenarios.reading.source import Source
    from sim.studies.variants import storable

    if isinstance(scenario, Scenario):
        source = scenario._source
    elif isinstance(scenario, Mapping):
        source = Source("scenario", storable(scenario), Path.cwd())
    else:
        source = Source.read(scenario if isinstance(scenario, str) else Path(scenario))
    return source.override({key: storable(value) for key, value in settings.items()})
