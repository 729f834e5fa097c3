"""Read a feeder from a MATPOWER case, a pandapower network or a folder of tables."""

from pathlib import Path

from online.errors import InputError
from online.utility.balanced.feeder import Feeder
from scenarios.reading.feeders.checks import checked

__all__ = ["feeder_files", "is_folder", "read_feeder"]


def read_feeder(path: Path) -> Feeder:
    """A valid radial feeder, or `InputError`. What had to be assumed is in its `notes`."""
    try:
        return checked(_read(path))
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror}") from error


def is_folder(path: Path) -> bool:
    """Whether this names a folder of tables, as it may by the folder's settings file."""
    return path.is_dir() or path.name == "feeder.toml"


def feeder_files(path: Path) -> list[Path]:
    """The files that `read_feeder` reads, and none of the others that a folder may hold."""
    if not is_folder(path):
        return [path]
    from scenarios.reading.feeders.folder_tables import COLUMNS, table_files

    folder = path if path.is_dir() else path.parent
    return [folder / "feeder.toml", *(file for name, file in table_files(folder) if name in COLUMNS)]


def _read(path: Path) -> Feeder:
    path.stat()
    if is_folder(path):
        from scenarios.reading.feeders.folder import read_folder

        return read_folder(path if path.is_dir() else path.parent)
    if path.suffix.lower() == ".m":
        from scenarios.reading.feeders.matpower import read_matpower

        return read_matpower(path)
    if path.suffix.lower() == ".json":
        from scenarios.reading.feeders.pandapower import read_pandapower

        return read_pandapower(path)
    raise InputError(f"{path}: a feeder is a MATPOWER .m file, a pandapower .json file or a folder of tables")
