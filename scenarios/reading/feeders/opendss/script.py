"""Turn a master file, and the files that it redirects to, into commands that only describe its circuit."""

from dataclasses import dataclass
from pathlib import Path

from online.utility.unbalanced.engine import Command


@dataclass(frozen=True)
class Script:
    commands: tuple[Command, ...]
    """They build the circuit in a new engine, and neither read nor write a file."""
    coordinates: dict[str, tuple[float, float]]
    """x and y by bus name, in lower case and in the file's own unit. Longitude is x."""
    files: tuple[Path, ...]
    """Every file that was read, the master first."""
    notes: tuple[str, ...]


def read_script(path: Path) -> Script:
    raise NotImplementedError
