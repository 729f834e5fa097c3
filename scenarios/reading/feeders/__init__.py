"""Read a feeder from a MATPOWER case, a pandapower network or a folder of tables."""

from pathlib import Path

from online.errors import InputError
from online.utility.balanced.feeder import Feeder
from scenarios.reading.feeders.checks import checked


def read_feeder(path: Path) -> Feeder:
    """Return a valid radial feeder, or raise `InputError`. Its `notes` say what had to be assumed."""
    try:
        return checked(_read(path))
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror}") from error


def feeder_folder(path: Path) -> Path | None:
    """Return the folder of tables that `path` names, itself or by its `feeder.toml`. None means another format."""
    if path.is_dir():
        return path
    return path.parent if path.name == "feeder.toml" else None


def feeder_files(path: Path) -> list[Path]:
    """List the files that `read_feeder` reads, and none of the others that a folder may hold."""
    if (folder := feeder_folder(path)) is None:
        return [path]
    from scenarios.reading.feeders.folder_tables import COLUMNS, table_files

    return [folder / "feeder.toml", *(file for name, file in table_files(folder) if name in COLUMNS)]


def _read(path: Path) -> Feeder:
    path.stat()  # A missing file is reported as missing, whatever its suffix.
    if folder := feeder_folder(path):
        from scenarios.reading.feeders.folder import read_folder

        return read_folder(folder)
    if path.suffix.lower() == ".m":
        from scenarios.reading.feeders.matpower import read_matpower

        return read_matpower(path)
    if path.suffix.lower() == ".json":
        from scenarios.reading.feeders.pandapower import read_pandapower

        return read_pandapower(path)
    raise InputError(f"{path}: a feeder is a MATPOWER .m file, a pandapower .json file or a folder of tables")
