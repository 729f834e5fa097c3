"""Which release made a record."""

import re
from importlib.metadata import version

from sim.records.log import Event


def this_release() -> str:
    return version("gridswap")


def recorded_before(start: Event, release: str) -> bool:
    """Whether the log with this start event is from an earlier release. One that names none is not."""
    return () < _numbers(str(start.get("version"))) < _numbers(release)


def _numbers(release: str) -> tuple[int, ...]:
    found = re.match(r"(\d+)\.(\d+)\.(\d+)", release)
    return tuple(map(int, found.groups())) if found else ()
