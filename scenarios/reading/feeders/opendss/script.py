"""Turn a master file, and the files that it redirects to, into commands that only describe its circuit."""

from dataclasses import dataclass
from pathlib import Path

from online.errors import InputError
from online.utility.unbalanced.engine import Command
from scenarios.reading.feeders.opendss import flat
from scenarios.reading.feeders.opendss.interpreter import Interpreter
from scenarios.reading.feeders.opendss.syntax import BadLine

_MOST_READINGS = 10
_FILES: dict[Path, dict[Path, tuple[int, int] | None]] = {}


@dataclass(frozen=True)
class Script:
    commands: tuple[Command, ...]
    """They build the circuit in a new engine, and neither read nor write a file."""
    coordinates: dict[str, tuple[float, float]]
    """x and y by bus name, in lower case and in the file's own unit. Longitude is x."""
    files: tuple[Path, ...]
    """Every file that was read, the master first."""
    notes: tuple[str, ...]

    def flattened(self) -> bytes:
        """One file that reads back to the same commands, coordinates and notes on any machine."""
        return flat.text_of(self.commands, self.coordinates, self.notes).encode()


def read_script(path: Path) -> Script:
    """Read a master file, or raise `InputError`. Nothing is written, run or loaded, and nothing is solved."""
    needed = frozenset[str]()
    # That a load shape or a meter bears on a snapshot shows only after it has been passed over, so read again.
    for _ in range(_MOST_READINGS):
        if (reader := _interpreted(path, needed)).properties.needed == needed:
            break
        needed = frozenset(reader.properties.needed)
    else:
        raise InputError(f"{path}: its load shapes are copied from each other, by Like, in too long a chain")
    if not reader.builder.has_circuit:
        raise InputError(f"{path}: it leaves no circuit; name the master file, with the `New Circuit` command")
    try:
        reader.builder.check_ready()
    except BadLine as cause:
        raise InputError(f"{path}: {cause}") from None
    return Script(tuple(reader.builder.commands), reader.coordinates, tuple(reader.files.read), reader.notes.all())


def script_files(path: Path) -> tuple[Path, ...]:
    """The files of `read_script(path)`. The script is read again only if one of them has changed."""
    known = _FILES.get(path.absolute())
    if known is None or any(_stamp(file) != stamp for file, stamp in known.items()):
        known = _FILES[path.absolute()] = {file: _stamp(file) for file in read_script(path.absolute()).files}
    return tuple(known)


def _stamp(file: Path) -> tuple[int, int] | None:
    try:
        return file.stat().st_mtime_ns, file.stat().st_size
    except OSError:
        return None


def _interpreted(path: Path, needed: frozenset[str]) -> Interpreter:
    reader = Interpreter(path, needed)
    try:
        text = reader.files.text(path)
    except BadLine as cause:
        raise InputError(str(cause).replace(reader.files.label(path), str(path), 1)) from None
    if flat.is_copy(text):
        for note in flat.notes_in(text):
            reader.notes.add(note)
        reader.read(path, text, flat.place_of)
        reader.coordinates = flat.coordinates_in(text) | reader.coordinates
    else:
        reader.read(path, text)
    return reader
