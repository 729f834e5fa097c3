"""Find and read the files that a script names. They are found as on Windows, where most scripts are written."""

import os
import re
import stat
from pathlib import Path, PureWindowsPath

from scenarios.reading.feeders.opendss.notes import Notes
from scenarios.reading.feeders.opendss.syntax import BadLine
from scenarios.reading.tables.cells import quoted
from scenarios.reading.tables.encoding import unicode_encoding

MAX_BYTES = 200_000_000
MAX_READS = 20_000
"""Both count a file each time that it is read, since nested redirects multiply."""


class Missing(BadLine):
    """No file or folder has the name."""


class Files:
    def __init__(self, master: Path, notes: Notes) -> None:
        self.folder = self._home = master.absolute().parent
        """Where a relative path starts. It stands in for OpenDSS's working folder."""
        self.read: dict[Path, None] = {}
        self._notes, self._bytes, self._reads = notes, 0, 0

    def label(self, path: Path) -> str:
        """A file's name for notes and places, which shows nothing of the folders above the master file."""
        path, home = Path(os.path.normpath(path.absolute())), os.path.normpath(self._home)
        return printable(path.relative_to(home).as_posix() if path.is_relative_to(home) else path.name)

    def find(self, name: str, suffix: str = "") -> Path:
        """Find a file or folder, whatever its slashes and letter case, and else with `suffix` added."""
        if not name.isprintable():
            raise BadLine(f"the path {quoted(name)} has a control character in it")
        wanted = PureWindowsPath(name.strip())
        parts = wanted.parts[1:] if wanted.anchor else wanted.parts
        starts = [(self.folder / wanted.anchor.replace("\\", "/"), parts)] if wanted.drive[:1] != "\\" else []
        if wanted.anchor:  # The path may be that of its author's machine, and its end that of a file here.
            starts += [(self.folder, parts[first:]) for first in range(len(parts))]
        for start, rest in starts:
            found = _descend(start, rest) or (rest and suffix and _descend(start, (*rest[:-1], rest[-1] + suffix)))
            if found:
                if wanted.anchor and start is self.folder:
                    self._notes.add(f"a full path that does not exist here was taken to mean {self.label(found)}")
                return found
        raise Missing(f"no file {printable(name[-200:])}")

    def change_folder(self, name: str, place: str) -> None:
        try:
            self.folder = self.find(name)
        except Missing:
            self._notes.add(f"{place}: stayed in the same folder, since the one named does not exist")

    def data(self, path: Path) -> bytes:
        try:
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):
                raise BadLine(f"{self.label(path)} is a folder, a pipe or a device, and not a file")
            self._bytes, self._reads = self._bytes + status.st_size, self._reads + 1
            if self._bytes > MAX_BYTES or self._reads > MAX_READS:
                raise BadLine(f"the script reads over {MAX_BYTES // 10**6} MB or {MAX_READS:,} files")
            with path.open("rb") as file:
                data = file.read(status.st_size)
        except OSError as error:
            raise BadLine(f"{self.label(path)}: {error.strerror}") from error
        self.read[path] = None
        return data

    def text(self, path: Path) -> str:
        """A file's text up to any Ctrl-Z, with plain line ends. What is not Unicode is taken as Windows-1252."""
        data = self.data(path)
        encoding = unicode_encoding(data[:4096])
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            if not encoding.startswith("utf-8"):
                raise BadLine(f"{self.label(path)} is not valid {encoding.upper()}") from error
            # The five bytes that Windows-1252 lacks must stay distinct, or two buses could become one.
            text = data.removeprefix(b"\xef\xbb\xbf").decode("cp1252", "backslashreplace")
        text, _, after = text.partition("\x1a")
        if "\0" in (text := text.rstrip("\0")):
            raise BadLine(f"{self.label(path)} is not a text file")
        if after.strip("\x1a\0 \t\r\n"):
            raise BadLine(f"{self.label(path)} goes on after a Ctrl-Z, the mark of a file's end; take it out")
        return re.sub(r"\r\n?", "\n", text).replace("\n\ufeff", "\n").lstrip("\ufeff")


def printable(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)


def _descend(folder: Path, parts: tuple[str, ...]) -> Path | None:
    try:
        for part in parts:
            if (folder / part).exists():
                folder /= part
                continue
            alike = sorted(entry for entry in folder.iterdir() if entry.name.lower() == part.lower())
            if len(alike) > 1:
                raise BadLine(f"{quoted(part)} could be {quoted(alike[0].name)} or {quoted(alike[1].name)}")
            if not alike:
                return None
            folder = alike[0]
        return folder if folder.exists() else None
    except OSError:
        return None
