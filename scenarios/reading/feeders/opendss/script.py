"""Turn a master file, and the files that it redirects to, into commands that only describe its circuit."""

from dataclasses import dataclass
from pathlib import Path

from online.errors import InputError
from online.utility.unbalanced.engine import Command
from scenarios.reading.feeders.opendss.interpreter import Interpreter
from scenarios.reading.feeders.opendss.syntax import Refusal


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
    """Read a master file, or raise `InputError`. Nothing is written, run or loaded, and nothing is solved."""
    needed = frozenset[str]()
    # That a load shape or a meter bears on a snapshot shows only after it has been passed over, so read again.
    while (reader := _interpreted(path, needed)).properties.needed != needed:
        needed = frozenset(reader.properties.needed)
    if not reader.has_circuit:
        raise InputError(f"{path}: it leaves no circuit; name the master file, with the `New Circuit` command")
    return Script(tuple(reader.commands), reader.coordinates, tuple(reader.files.read), reader.notes.all())


def _interpreted(path: Path, needed: frozenset[str]) -> Interpreter:
    reader = Interpreter(path, needed)
    try:
        text = reader.files.text(path)
    except Refusal as refusal:
        raise InputError(str(refusal).replace(reader.files.label(path), str(path), 1)) from None
    reader.read(path, text)
    return reader
