"""Read a feeder from a MATPOWER case, a pandapower network, a folder of tables or an OpenDSS master file."""

from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from online.errors import InputError
from online.utility.balanced.feeder import Feeder
from online.utility.unbalanced.feeder import UnbalancedFeeder
from scenarios.reading.feeders.checks import checked

AnyFeeder: TypeAlias = Feeder | UnbalancedFeeder


def read_feeder(path: Path, *, legacy: bool = False) -> AnyFeeder:
    """Return a valid feeder, or raise `InputError`. Its `notes` say what had to be assumed.

    A `legacy` reading is that of release 0.1.0, under which the runs that it recorded were verified.
    """
    try:
        path.stat()  # A missing file is reported as missing, whatever its suffix.
        if is_opendss(path):
            from scenarios.reading.feeders.opendss import read_opendss

            return read_opendss(path)
        feeder = _read_balanced(path, legacy)
        return checked(_without_later_limits(feeder) if legacy else feeder)
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror}") from error


def feeder_folder(path: Path) -> Path | None:
    """Return the folder of tables that `path` names, itself or by its `feeder.toml`. None means another format."""
    if path.is_dir():
        return path
    return path.parent if path.name == "feeder.toml" else None


def is_opendss(path: Path) -> bool:
    return path.suffix.lower() == ".dss" and not path.is_dir()


def feeder_files(path: Path) -> list[Path]:
    """List the files that `read_feeder` reads, and none of the others that a folder may hold."""
    if is_opendss(path):
        from scenarios.reading.feeders.opendss.script import script_files

        return list(script_files(path))
    if (folder := feeder_folder(path)) is None:
        return [path]
    from scenarios.reading.feeders.folder_tables import COLUMNS, table_files

    return [folder / "feeder.toml", *(file for name, file in table_files(folder) if name in COLUMNS)]


def _without_later_limits(feeder: Feeder) -> Feeder:
    return replace(
        feeder,
        lines=tuple(replace(line, terminal_ratings=()) for line in feeder.lines),
        generators=tuple(replace(gen, holds_voltage=False, mvar_per_mw=None) for gen in feeder.generators),
    )


def _read_balanced(path: Path, legacy: bool) -> Feeder:
    if folder := feeder_folder(path):
        from scenarios.reading.feeders.folder import read_folder

        return read_folder(folder, legacy)
    if path.suffix.lower() == ".m":
        from scenarios.reading.feeders.matpower import read_matpower

        return read_matpower(path, legacy)
    if path.suffix.lower() == ".json":
        from scenarios.reading.feeders.pandapower import read_pandapower

        return read_pandapower(path, legacy)
    raise InputError(
        f"{path}: a feeder is a MATPOWER .m file, a pandapower .json file, an OpenDSS .dss file "
        "or a folder of tables"
    )
